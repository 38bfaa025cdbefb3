// What is expected of a solution before a solve, in the caller's coordinates.
//
// A solution is laid out flat: x, y, then a slack for each limit, then a multiplier for each. The
// limits are the lower bounds, the upper bounds and the rows of G. A limit that is absent or
// switched off has zeros.
#pragma once

#include "problem/problem.hpp"

namespace qproxip {

struct Guess {
    Vector centre;
    Vector spread;       // the usual error of each slack, then of each multiplier
    double novelty = 1;  // the data's distance from the past, over the usual distance
    bool from_warm_start = false;
    // A guess that follows is mostly exact, and far off where something new enters the window.
    bool errs_in_bursts = false;
};

inline int count_limits(const Problem& problem) { return 2 * problem.variables() + problem.G.rows; }

// A limit is switched off, as 1e15 often means, if its slack is this many times the size of x.
inline double far_slack(const double* x, int variables) {
    return 1e6 * (1 + max_norm(x, variables));
}

inline bool has_multipliers(const Point& point) {
    return max_norm(point.y) + max_norm(point.z) + max_norm(point.z_box) > 0;
}

void flatten(const Problem& problem, const Point& point, Vector& flat);
Point unflatten(const Problem& problem, const Vector& flat);
// Replaces its slacks by those that its x leaves, or by zero where its multiplier surely presses.
void take_slacks_from_x(const Problem& problem, Guess& guess);

}  // namespace qproxip
