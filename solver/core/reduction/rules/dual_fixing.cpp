#include "reduction/rules.hpp"

namespace qproxip::reduction {
namespace {

// The sides that a variable can move towards without raising the cost or nearing a row's limit.
Sides open_sides(const WorkingProblem& problem, int j) {
    const double cost = problem.columns[j].cost;
    Sides open{cost >= 0, cost <= 0};
    for (const auto [i, coefficient] : problem.in_column(j)) {
        const Interval& limits = problem.rows[i].limits;
        if (limits.has(side_before(Side::lower, coefficient))) open.lower = false;
        if (limits.has(side_before(Side::upper, coefficient))) open.upper = false;
        if (!open.lower && !open.upper) break;
    }
    return open;
}

}  // namespace

void fix_by_cost(WorkingProblem& problem, int j) {
    const Column& column = problem.columns[j];
    const Sides open = open_sides(problem, j);
    for (Side side : {Side::lower, Side::upper}) {
        if (!open[side]) continue;
        const double bound = column.limits[side];
        if (std::abs(bound) < (column.cost == 0 ? kFarBound : kInfinity))
            return problem.fix(j, bound, only(side));
        if (column.cost == 0 && (std::isinf(bound) || column.length == 0))
            return remove_slack(problem, j);
    }
}

}  // namespace qproxip::reduction
