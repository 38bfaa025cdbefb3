#include "reduction/activity.hpp"
#include "reduction/rules.hpp"

namespace qproxip::reduction {
namespace {

// Each of a long row's many singletons would otherwise cost a pass over it, and a copy of it.
constexpr int kLongestSharedRow = 40;

double resting_value(Interval bounds) {
    return std::abs(bounds.inner_end()) < kFarBound ? bounds.inner_end() : bounds.nearest(0);
}

// The cost drives the variable towards one side. If only this row can stop it, that row is tight.
void tighten_row(WorkingProblem& problem, int j, Entry entry) {
    Column& column = problem.columns[j];
    Row& row = problem.rows[entry.index];
    const Side downhill = column.cost > 0 ? Side::lower : Side::upper;
    const Side limit = side_before(downhill, entry.value);
    if (!row.limits.has(limit) || row.limits.has(opposite(limit))) return;
    if (column.limits.has(downhill)) {
        const Activity others = activity_of(problem, entry.index, j);
        if (!implies_bound(row, others, entry.value, column.limits, downhill)) return;
        column.limits[downhill] = kEverything[downhill];
    }
    row.limits[opposite(limit)] = row.limits[limit];
}

// Slacks that left one by one would be used one by one, where equal ones should share the load.
void merge_slacks(WorkingProblem& problem, int j, Entry entry) {
    for (const auto [k, value] : problem.in_row(entry.index)) {
        const Column& other = problem.columns[k];
        if (k != j && other.length == 1 && other.cost == 0 && !other.curved && value == entry.value)
            merge_columns(problem, k, j, 1);
    }
}

}  // namespace

void remove_slack(WorkingProblem& problem, int j) {
    const Column& column = problem.columns[j];
    for (const auto [i, coefficient] : problem.in_column(j))
        if (!problem.may_define(i, {j, coefficient})) return;
    for (const auto [i, coefficient] : problem.in_column(j)) {
        Row& row = problem.rows[i];
        problem.record_definition(i, {j, coefficient});
        problem.records.push(
            Slack{{}, column.caller, row.caller, coefficient, column.limits, row.limits});
        row.limits = row.limits - column.limits.times(coefficient);
        if (!row.limits.has(Side::lower) && !row.limits.has(Side::upper)) problem.remove_row(i);
    }
    problem.records.push(Fixed{{}, column.caller, kBothSides, resting_value(column.limits), 0});
    problem.remove_column(j);
}

void reduce_singleton_column(WorkingProblem& problem, int j) {
    const Entry entry = *problem.in_column(j);
    Row& row = problem.rows[entry.index];
    const bool has_cost = problem.columns[j].cost != 0;
    if (has_cost && row.limits.is_point()) return;
    if (problem.stored_in_row(entry.index) > kLongestSharedRow &&
        std::exchange(row.was_passed, true))
        return;
    if (has_cost) return tighten_row(problem, j, entry);
    merge_slacks(problem, j, entry);
    remove_slack(problem, j);
}

}  // namespace qproxip::reduction
