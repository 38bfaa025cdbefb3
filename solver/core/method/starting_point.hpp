// Where the predictor-corrector method begins.
#pragma once

#include "method/method.hpp"

namespace qproxip {

class StartingPoint {
   public:
    // Finds x and y, with slacks and multipliers that may still be negative.
    void estimate(Workspace& workspace, Direction& primal, Direction& dual);

    // Moves the slacks and multipliers into the interior, by these multiples of the usual shift.
    void place(State& state, double primal_scale, double dual_scale) const;

   private:
    void choose_shifts();

    Vector slack_, multiplier_;
    Vector nearness_;  // 1 for an ordinary limit, near 0 for one too far away to matter
    double primal_shift_ = 0, dual_shift_ = 0;
};

// Moves a warm start into the interior. Returns false if it is too poor to use.
bool start_near(const ModelPoint& warm, Workspace& workspace);

}  // namespace qproxip
