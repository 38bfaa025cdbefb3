// Mehrotra's start, which needs nothing but the problem.
#pragma once

#include "interface.hpp"
#include "workspace.hpp"

namespace qproxip {

// How the estimate is moved inside. The defaults are Mehrotra's.
struct Placement {
    double primal_scale = 1, dual_scale = 1;  // multiples of the usual shifts
    double reflection = 0;                    // a negative entry also gains this times its size
    double evenness = 0;                      // 1 makes all products equal
};

class ColdStart {
   public:
    // Finds x and y, with slacks and multipliers that may still be negative.
    void estimate(Workspace& workspace, Direction& primal, Direction& dual);

    // Moves x this far along the step `dual` that `estimate` left: downhill in the objective.
    void pull(State& state, const Direction& dual, double distance);
    void place(State& state, const Placement& placement) const;

    // Gives its memory back, once the start is placed.
    void release();

    // Writes the last nine of the method's features, which are zero after the start.
    void describe(const State& state, const Direction& dual, float* features) const;

   private:
    void choose_shifts();

    Vector slack_, multiplier_;
    Vector nearness_;  // 1 for an ordinary limit, near 0 for one too far away to matter
    double curvature_ = 0, primal_shift_ = 0, dual_shift_ = 0;
    double hub_factor_ = 1;
};

// The size that the data forces on x, or failing that the nearest limit that is not zero.
double forced_size(const State& state);

}  // namespace qproxip
