// The rules, one to a file in rules/. They follow Andersen and Andersen (1995), and Achterberg,
// Bixby, Gu, Rothberg and Weninger (2020).
//
// A rule that meets a conflict, or a cost that falls for ever, leaves it to the solver to prove.
// A variable that P touches can be fixed and can get bounds, but takes part in nothing else.
#pragma once

#include "reduction/working_problem.hpp"

namespace qproxip::reduction {

// ---- Rules for one row or column, which may remove it ----

// A row with no variable goes, and a row with one becomes that variable's bounds.
void reduce_short_row(WorkingProblem& problem, int row);

// Drops the limits that the bounds keep a row within, and fixes the variables of a row that can
// only just be met.
void reduce_by_activity(WorkingProblem& problem, int row);

// A variable goes to its bound if neither its cost nor a row holds it back.
void fix_by_cost(WorkingProblem& problem, int column);

// A variable in a single row is that row's slack if it has no cost. Otherwise it may show that the
// row holds with equality.
void reduce_singleton_column(WorkingProblem& problem, int column);

// ---- Rules for the whole problem ----

void merge_parallel_rows(WorkingProblem& problem);
void merge_parallel_columns(WorkingProblem& problem);

// ---- Rules that plan substitutions, after which only the end of the round may follow ----

// An equation of two variables removes one, whose bounds go to the other.
void substitute_doubletons(WorkingProblem& problem);

// An equation removes a variable whose bounds the rows imply.
void substitute_free_columns(WorkingProblem& problem);

// ---- What rules share ----

// Removes a variable without a cost, and widens each of its rows by what it can add to them. The
// rows must not compete for it. It stays if undoing that would multiply errors too far.
void remove_slack(WorkingProblem& problem, int column);

// The column and the cost of one variable are `ratio` times those of another, which takes it in.
void merge_columns(WorkingProblem& problem, int column, int into, double ratio);

// Whether solving the row for this variable keeps rounding errors small.
bool is_stable_pivot(WorkingProblem& problem, int row, Entry pivot);

}  // namespace qproxip::reduction
