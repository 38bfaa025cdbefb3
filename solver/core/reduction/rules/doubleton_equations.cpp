#include "reduction/rules.hpp"

namespace qproxip::reduction {
namespace {

// Returns whether the equation i could be solved for `gone`.
bool substitute(WorkingProblem& problem, int i, Entry gone, Entry kept) {
    const Row& row = problem.rows[i];
    const Column& column = problem.columns[gone.index];
    if (column.curved || !problem.may_substitute(i, gone.index)) return false;
    const double weight = std::abs(kept.value);
    if (!is_stable_pivot(problem, i, gone) || !problem.may_eliminate(i, gone)) return false;

    const Interval offered = (row.limits - column.limits.times(gone.value)).over(kept.value);
    const double rounding = kRounding * (row.magnitude + std::abs(row.limits.upper)) / weight;
    const auto bounds =
        problem.intersect(problem.columns[kept.index].limits, i, offered, rounding, weight);
    if (!bounds) return false;
    problem.plan_substitution(i, gone);
    problem.move_bounds(column.caller, kept.index, -kept.value / gone.value, *bounds);
    return true;
}

}  // namespace

void substitute_doubletons(WorkingProblem& problem) {
    for (int i = 0; i < length(problem.rows); ++i) {
        const Row& row = problem.rows[i];
        if (row.removed || row.is_planned || row.length != 2 || !row.limits.is_point()) continue;
        auto entries = problem.in_row(i);
        Entry shorter = *entries;
        ++entries;
        Entry longer = *entries;
        if (problem.columns[shorter.index].length > problem.columns[longer.index].length)
            std::swap(shorter, longer);
        if (!substitute(problem, i, shorter, longer)) substitute(problem, i, longer, shorter);
    }
}

}  // namespace qproxip::reduction
