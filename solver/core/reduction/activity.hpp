// How far a row's value can go towards one side, with its variables anywhere within their bounds.
#pragma once

#include "reduction/working_problem.hpp"

namespace qproxip::reduction {

struct Extreme {
    double sum = 0;    // of the finite terms
    double size = 0;   // of their magnitudes
    int infinite = 0;  // the number of the others

    void add(double term) {
        if (std::isinf(term)) {
            ++infinite;
        } else {
            sum += term;
            size += std::abs(term);
        }
    }
};

struct Activity {
    Extreme lowest, highest;

    const Extreme& operator[](Side side) const { return side == Side::lower ? lowest : highest; }
};

inline Activity activity_of(const WorkingProblem& problem, int row, int except = kNone) {
    Activity activity;
    for (const auto [j, coefficient] : problem.in_row(row)) {
        if (j == except) continue;
        const Interval term = problem.columns[j].limits.times(coefficient);
        activity.lowest.add(term.lower);
        activity.highest.add(term.upper);
    }
    return activity;
}

// Whether the row keeps a variable within its bound on `side`. `others` is the activity of the rest
// of the row. It does if, with the variable at that bound, the row is at a limit or beyond it
// wherever the others lie.
inline bool implies_bound(const Row& row, const Activity& others, double coefficient,
                          Interval bounds, Side side) {
    const Side limit = side_before(side, coefficient);
    const Extreme& furthest_inside = others[opposite(limit)];
    if (!row.limits.has(limit) || furthest_inside.infinite > 0) return false;
    const double own = coefficient * bounds[side];
    const double beyond = sign_of(limit) * (furthest_inside.sum + own - row.limits[limit]);
    return beyond >= -kRounding * std::abs(own);
}

}  // namespace qproxip::reduction
