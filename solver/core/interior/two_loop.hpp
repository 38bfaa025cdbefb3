// The paper's Algorithm 1. qproxip.reference states the same steps in Python.
#pragma once

#include "interior/method.hpp"

namespace qproxip {

class TwoLoop final : public Method {
   public:
    explicit TwoLoop(Workspace& workspace) : workspace_(workspace) {}

    static const Interface& interface();

    void start(const ModelPoint* warm);
    void prepare() override {}
    void observe(Features& features) const override;
    void advance(const Action& action) override;
    const Iterate& last_step() const override { return direction_.step; }
    Lengths last_lengths() const override { return {last_length_, last_length_}; }

   private:
    // The merit function along a direction, but for its barrier term, is this parabola.
    struct Parabola {
        double slope, curvature;
    };

    void solve_subproblem();
    double measure_subproblem();
    void find_direction();
    double boundary_length(const Direction& direction) const;
    Parabola parabola(const Direction& direction);
    double merit_slope(const Direction& direction, const Parabola& smooth) const;
    bool search_line(Vector& merits);
    std::pair<double, double> paper_residuals() const;

    Workspace& workspace_;
    Iterate centre_;
    Residuals proximal_;
    Vector complementarity_, corrected_complementarity_;
    Direction direction_, corrected_;
    Products products_;
    Deltas deltas_{};
    double barrier_ = 0, tolerance_ = 0, delta_floor_ = 0;
    double last_length_ = 0;
    double primal_norm_ = 1, dual_norm_ = 1;
};

}  // namespace qproxip
