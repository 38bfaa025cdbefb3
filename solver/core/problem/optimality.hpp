// How far a point is from optimal.
#pragma once

#include "problem/problem.hpp"
#include "settings.hpp"

namespace qproxip {

struct Residual {
    double value = 0;
    double scale = 0;  // the size of the largest term in it

    double tolerance(const Settings& settings) const {
        return larger(settings.eps_abs + settings.eps_rel * scale,
                      std::numeric_limits<double>::min());
    }
    // Infinite for a NaN, so that comparisons treat it as bad.
    double excess(const Settings& settings) const {
        const double ratio = value / tolerance(settings);
        return std::isnan(ratio) ? kInfinity : ratio;
    }
};

struct Optimality {
    Residual primal, dual, gap;
    double complementarity = 0;  // the largest min(slack, multiplier): the paper's test
    double objective = 0;

    // The worst residual over its tolerance: at most 1 means solved.
    double excess(const Settings& settings) const {
        const Residual third = settings.paper_termination ? Residual{complementarity, 0} : gap;
        return std::max({primal.excess(settings), dual.excess(settings), third.excess(settings)});
    }
};

// On the caller's data, rounded as the same formulas are in NumPy and SciPy.
Optimality assess(const Problem& problem, const Point& point);

}  // namespace qproxip
