// One factorisation per outer iteration, with the proximal centre at the iterate.
//
// Each action is a correction in [-1, 1] to a hand rule; all zeros is the policy `mehrotra`. The
// policy's first choice scales the starting point. Every later one is made after the predictor.
#pragma once

#include "method/starting_point.hpp"

namespace qproxip {

class PredictorCorrector final : public Method {
   public:
    explicit PredictorCorrector(Workspace& workspace) : workspace_(workspace) {}

    static const Interface& interface();

    void start(const ModelPoint* warm) override;
    void prepare() override;
    void observe(Features& features) const override;
    void advance(const Action& action) override;
    const Iterate& last_step() const override { return direction_.step; }

   private:
    struct Lengths {
        double primal = 0, dual = 0;
    };

    static Lengths full_lengths(const Direction& direction);
    void place_start(const Action& action);
    void allow_error();
    void factor_and_predict();
    bool strengthen_deltas();
    void solve(const Vector& complementarity, Direction& direction);
    void correct(const Action& action);
    bool try_corrector(bool second_order, double target);
    Lengths step_lengths(const Action& action) const;
    void adapt_deltas(const Action& action);

    Workspace& workspace_;
    StartingPoint starting_point_;
    Direction direction_, trial_;
    Vector complementarity_, trial_complementarity_;
    Deltas deltas_{};
    double delta_floor_ = 0;
    bool starting_ = true;
    bool careful_ = false;  // solves have been inexact, so each one is refined
    int steps_ = 0, dual_lagging_ = 0;
    Progress first_;
    Lengths affine_, taken_;
    double affine_mu_ = 0, previous_mu_ = 0, solve_error_ = 0, corrector_gain_ = 0;
};

}  // namespace qproxip
