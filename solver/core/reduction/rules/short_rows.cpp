#include "reduction/rules.hpp"

namespace qproxip::reduction {

void reduce_short_row(WorkingProblem& problem, int i) {
    const Row& row = problem.rows[i];
    const double rounding = kRounding * row.magnitude;
    if (row.length == 0) {
        if (problem.intersect({0, 0}, i, row.limits, rounding, 1)) problem.remove_row(i);
        return;
    }
    const auto [j, coefficient] = *problem.in_row(i);
    const double weight = std::abs(coefficient);
    const auto bounds = problem.intersect(problem.columns[j].limits, i,
                                          row.limits.over(coefficient), rounding / weight, weight);
    if (!bounds) return;
    problem.move_bounds(row.caller, j, coefficient, *bounds);
    problem.remove_row(i);
}

}  // namespace qproxip::reduction
