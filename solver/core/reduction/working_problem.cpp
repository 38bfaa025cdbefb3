#include "reduction/working_problem.hpp"

#include "errors.hpp"

namespace qproxip::reduction {
namespace {

// A longer line waits for the next round, or each of its many changes would cost a pass over it.
constexpr int kLongestReexamined = 40;

}  // namespace

int count_entries(const Sparse& matrix) {
    if (matrix.index.size() > kMostIndexed / 2) refuse("the reduced problem has too many entries");
    return length(matrix.index);
}

WorkingProblem::WorkingProblem(const Problem& problem, const Settings& settings,
                               RecordStack& records, Watchdog& watchdog)
    : rows(problem.rows.columns),
      columns(problem.variables()),
      records(records),
      watchdog(watchdog),
      tolerance_(problem, settings),
      caller_variables_(problem.variables()),
      by_row_(&problem.rows),
      P_(problem.P) {
    const int n = problem.variables();
    const int equalities = problem.A.rows;
    for (int j = 0; j < n; ++j) {
        Column& column = columns[j];
        column.limits = {problem.lb[j], problem.ub[j]};
        column.caller = j;
        column.curved = P_.start[j] < P_.start[j + 1];
        column.add_cost(problem.q[j], std::abs(problem.q[j]));
    }
    for (int i = 0; i < length(rows); ++i) {
        if (i < equalities)
            rows[i].limits = {problem.b[i], problem.b[i]};
        else
            rows[i].limits = {-kInfinity, problem.h[i - equalities]};
        rows[i].caller = n + i;
    }
    begin_round();
}

void WorkingProblem::begin_round() {
    watchdog.check();
    by_column_ = {};
    by_column_ = transpose(by_row());
    pivot_.resize(columns.size());
    for (int i = 0; i < length(rows); ++i) rows[i].length = stored_in_row(i);
    for (int j = 0; j < length(columns); ++j) columns[j].length = stored_in_column(j);
    touched_rows_.clear();
    touched_columns_.clear();
    watchdog.check();
}

void WorkingProblem::touch_row(int i) {
    Row& row = rows[i];
    if (row.queued || (row.length > 1 && stored_in_row(i) > kLongestReexamined)) return;
    row.queued = true;
    touched_rows_.push_back(i);
}

void WorkingProblem::touch_column(int j) {
    Column& column = columns[j];
    const bool may_go = column.length <= 1 || column.limits.is_point();
    if (column.queued || (!may_go && stored_in_column(j) > kLongestReexamined)) return;
    column.queued = true;
    touched_columns_.push_back(j);
}

void WorkingProblem::remove_row(int i) {
    rows[i].removed = true;
    for (const Entry entry : in_row(i)) {
        --columns[entry.index].length;
        touch_column(entry.index);
    }
}

void WorkingProblem::remove_column(int j) {
    columns[j].removed = true;
    for (const Entry entry : in_column(j)) {
        --rows[entry.index].length;
        touch_row(entry.index);
    }
}

void WorkingProblem::shift_row(int i, double term) {
    rows[i].limits = rows[i].limits - term;
    rows[i].magnitude += std::abs(term);
}

void WorkingProblem::fix(int j, double value, Sides may_press) {
    const Column& column = columns[j];
    const double cost = column.cost;
    for (const auto [i, coefficient] : in_column(j)) {
        records.add_term(rows[i].caller, coefficient);
        if (value != 0) shift_row(i, coefficient * value);
    }
    constant += cost * value;
    if (column.curved) {
        for (const auto [k, curvature] : Entries(P_, j, columns)) {
            records.add_term(columns[k].caller, curvature);
            columns[k].add_cost(curvature * value, std::abs(curvature * value));
            if (k == j) constant += curvature * value * value / 2;
        }
    }
    records.push(Fixed{{}, column.caller, may_press, value, cost});
    remove_column(j);
}

void WorkingProblem::record_row(int i) {
    for (const auto [j, coefficient] : in_row(i)) records.add_term(columns[j].caller, coefficient);
}

std::optional<WorkingProblem::Intersection> WorkingProblem::intersect(Interval own, int i,
                                                                      Interval offered,
                                                                      double rounding,
                                                                      double weight) const {
    const Sides moved{offered.lower > own.lower, offered.upper < own.upper};
    Interval both{moved.lower ? offered.lower : own.lower, moved.upper ? offered.upper : own.upper};
    if (both.lower == kInfinity || both.upper == -kInfinity) return std::nullopt;
    const double width = both.upper - both.lower;
    if (width == kInfinity) return Intersection{both, moved};
    const double noise = rounding + kRounding * std::abs(both.upper);
    if (!is_tolerated(i, -(width + noise) * weight)) return std::nullopt;
    // The new limit gives way, so that the caller's own bounds hold exactly.
    if (width <= noise && moved.lower) both.lower = both.upper;
    if (width <= noise && moved.upper) both.upper = both.lower;
    return Intersection{both, moved};
}

void WorkingProblem::move_bounds(int from, int j, double ratio, const Intersection& bounds) {
    Column& column = columns[j];
    records.push(MovedLimits{{}, from, column.caller, bounds.moved, ratio});
    if (!bounds.moved.lower && !bounds.moved.upper) return;
    column.limits = bounds.limits;
    column.tightened = true;
    touch_column(j);
}

double WorkingProblem::largest_in_row(int i) {
    double& largest = rows[i].largest;
    if (largest > 0) return largest;
    for (const Entry entry : in_row(i)) largest = larger(largest, std::abs(entry.value));
    return largest;
}

bool WorkingProblem::may_define(int i, Entry pivot) {
    return columns[pivot.index].growth.may_grow(largest_in_row(i) / std::abs(pivot.value));
}

bool WorkingProblem::may_eliminate(int i, Entry pivot) {
    Column& column = columns[pivot.index];
    if (column.was_refused || !may_define(i, pivot)) return false;
    const Growth& growth = rows[i].growth;
    for (const auto [other, coefficient] : in_column(pivot.index)) {
        const double factor = std::abs(coefficient / pivot.value);
        if (other == i || (growth.may_grow(factor) && growth.may_shrink(factor))) continue;
        column.was_refused = stored_in_column(pivot.index) > kLongestReexamined;
        return false;
    }
    return true;
}

void WorkingProblem::record_definition(int i, Entry pivot) {
    const Growth growth = columns[pivot.index].growth;
    for (const auto [j, coefficient] : in_row(i)) {
        if (j == pivot.index) continue;
        records.add_term(columns[j].caller, coefficient);
        columns[j].growth.add(growth, std::abs(coefficient / pivot.value));
    }
}

void WorkingProblem::plan_substitution(int i, Entry pivot) {
    const int j = pivot.index;
    Column& column = columns[j];
    record_definition(i, pivot);
    for (const Entry entry : in_row(i)) columns[entry.index].is_planned = true;
    for (const auto [other, coefficient] : in_column(j)) {
        rows[other].is_planned = true;
        if (other == i) continue;
        records.add_term(rows[other].caller, coefficient);
        rows[other].growth.add(rows[i].growth, std::abs(coefficient / pivot.value));
    }
    const double rhs = rows[i].limits.upper;
    records.push(Substitution{{}, column.caller, rows[i].caller, pivot.value, rhs, column.cost});
    column.defining_row = i;
    pivot_[j] = pivot.value;
}

}  // namespace qproxip::reduction
