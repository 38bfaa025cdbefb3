// The first try at a warm start: Newton steps that take the active limits as equalities and drop
// the rest, guessing again after each. From a nearby solution this ends in a step or two. It has
// no guarantee, so it gives up as soon as the guesses stop settling.
#pragma once

#include "method/method.hpp"

namespace qproxip {

class ActiveSet final : public Method {
   public:
    explicit ActiveSet(Workspace& workspace) : workspace_(workspace) {}

    void start(const ModelPoint* warm) override;
    void prepare() override {}
    void observe(Features&) const override {}
    void advance(const Action&) override;
    const Iterate& last_step() const override { return direction_.step; }

    bool is_promising() const { return promising_; }

   private:
    Workspace& workspace_;
    Direction direction_;
    Vector complementarity_;
    std::vector<char> active_;
    int steps_ = 0, fewest_changes_ = 0, setbacks_ = 0;
    bool promising_ = false;
};

}  // namespace qproxip
