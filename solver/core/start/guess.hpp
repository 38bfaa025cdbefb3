// What is expected of a solution before a solve, in the caller's coordinates.
//
// A solution is laid out flat: x, y, then a slack for each limit, then a multiplier for each. The
// limits are the lower bounds, the upper bounds and the rows of G. An absent limit has zeros.
#pragma once

#include "problem/problem.hpp"

namespace qproxip {

struct Guess {
    Vector centre;
    Vector spread;       // the usual error of each slack, then of each multiplier
    double novelty = 1;  // the data's distance from the past, over the usual distance
    bool from_warm_start = false;
};

inline int count_limits(const Problem& problem) { return 2 * problem.variables() + problem.G.rows; }

void flatten(const Problem& problem, const Point& point, Vector& flat);
Point unflatten(const Problem& problem, const Vector& flat);

}  // namespace qproxip
