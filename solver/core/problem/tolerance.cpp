#include "problem/tolerance.hpp"

namespace qproxip {
namespace {

// The limits make some variable or row of every feasible point this large.
double forced_size(const Problem& problem) {
    double size = max_norm(problem.b);
    for (double limit : problem.h) size = larger(size, -limit);
    for (double bound : problem.lb) size = larger(size, bound);
    for (double bound : problem.ub) size = larger(size, -bound);
    return size;
}

}  // namespace

RowTolerance::RowTolerance(const Problem& problem, const Settings& settings, double x_size)
    : problem_(problem),
      usual_(settings.eps_abs + settings.eps_rel * larger(x_size, forced_size(problem))),
      own_(own_tolerance(settings)) {}

double RowTolerance::of(int row, double unit) const {
    const Sparse& rows = problem_.rows;
    const int entries = rows.start[row + 1] - rows.start[row];
    const double largest = entries > 0 ? max_norm(&rows.value[rows.start[row]], entries) : 1;
    const int equalities = problem_.A.rows;
    const double limit = row < equalities ? problem_.b[row] : problem_.h[row - equalities];
    return smaller(usual_, own_ * (std::clamp(largest, unit, 1.0) + std::abs(limit)));
}

}  // namespace qproxip
