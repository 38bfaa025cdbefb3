// How far a row may miss in an answer that counts as solved. A smaller conflict proves nothing.
#pragma once

#include "problem/problem.hpp"
#include "settings.hpp"

namespace qproxip {

// How small each entry must be beside its own terms. The factor keeps this test from deciding on
// well-scaled data, where the test of the largest entry is enough.
inline double own_tolerance(const Settings& settings) {
    return 10 * larger(settings.eps_abs, settings.eps_rel);
}

class RowTolerance {
   public:
    // For answers whose largest variable is `x_size` at least.
    RowTolerance(const Problem& problem, const Settings& settings, double x_size = 0);

    // Of a row of (A; G). What counts as small beside a limit of zero is its largest entry, up to
    // 1, or `unit` if that is more.
    double of(int row, double unit = 0) const;

   private:
    const Problem& problem_;
    double usual_;
    double own_;
};

}  // namespace qproxip
