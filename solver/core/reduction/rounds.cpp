#include "reduction/rounds.hpp"

#include "reduction/rules.hpp"

namespace qproxip::reduction {
namespace {

// A round costs about as much as a Newton step, so one that removes less than this share is the
// last.
constexpr double kUsefulShare = 0.02;
constexpr int kMostRounds = 20;
// A total of totals takes a round for each of its levels, and only the last removes the long row.
constexpr int kMostWaitingRounds = 2;
constexpr int kLongRow = 100;

void examine_row(WorkingProblem& problem, int i) {
    if (problem.rows[i].length <= 1)
        reduce_short_row(problem, i);
    else
        reduce_by_activity(problem, i);
}

void examine_column(WorkingProblem& problem, int j) {
    Column& column = problem.columns[j];
    if (column.limits.is_point()) return problem.fix(j, column.limits.lower);
    if (std::exchange(column.tightened, false))
        for (const Entry entry : problem.in_column(j)) problem.touch_row(entry.index);
    if (column.curved) return;
    fix_by_cost(problem, j);
    if (!column.removed && column.length == 1) reduce_singleton_column(problem, j);
}

// Of the long rows that have lost a variable, or have one that takes part in a substitution.
double count_waiting_entries(const WorkingProblem& problem) {
    double entries = 0;
    for (int i = 0; i < length(problem.rows); ++i) {
        const Row& row = problem.rows[i];
        if (row.removed || row.length < kLongRow) continue;
        bool waits = row.length < problem.stored_in_row(i);
        for (const Entry entry : problem.in_row(i))
            waits |= problem.columns[entry.index].is_planned;
        if (waits) entries += row.length;
    }
    return entries;
}

// Returns the entries that wait for the next round.
double run_round(WorkingProblem& problem) {
    problem.examine_all([&](int i) { examine_row(problem, i); },
                        [&](int j) { examine_column(problem, j); });
    merge_parallel_rows(problem);
    problem.watchdog.check();
    merge_parallel_columns(problem);
    problem.watchdog.check();
    substitute_doubletons(problem);
    substitute_free_columns(problem);
    const double waiting = count_waiting_entries(problem);
    problem.end_round();
    return waiting;
}

}  // namespace

void apply_rules(WorkingProblem& problem, Tally& tally) {
    int waiting_rounds = 0;
    for (int round = 0; round < kMostRounds; ++round) {
        const double before = problem.size();
        const double waiting = run_round(problem);
        tally.work += cost_model::reduction_round(before);
        if (problem.size() < (1 - kUsefulShare) * before) continue;
        if (waiting <= kUsefulShare * before || ++waiting_rounds > kMostWaitingRounds) break;
    }
}

}  // namespace qproxip::reduction
