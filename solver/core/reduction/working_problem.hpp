// The problem that the rules work on, with its matrix by rows and by columns:
//     minimize x'Px/2 + cost'x + constant   subject to   each row and variable within its interval.
//
// The work goes in rounds. Within one, the matrix stays as it is: rows and columns are only marked
// as removed, and substitutions are only planned. `end_round` then carries all of those out in one
// pass, so that a row of a million terms is rewritten once in a round, and not once for each term.
#pragma once

#include <numeric>
#include <optional>
#include <utility>

#include "problem/tolerance.hpp"
#include "reduction/growth.hpp"
#include "reduction/record_stack.hpp"
#include "watchdog.hpp"

namespace qproxip::reduction {

constexpr int kNone = -1;

// What rows and columns have in common.
struct Line {
    Interval limits;
    int caller;  // its entry in the caller's problem
    int length;  // its entries in lines that are not removed
    Growth growth;
    bool removed = false;
    bool queued = false;
};

struct Row : Line {
    bool is_planned = false;  // it has a variable that is to be substituted
    bool was_passed = false;  // a singleton column has had a pass over it in this round
    double magnitude = 0;     // of all that was taken from its limits
    double largest = 0;       // entry, once this round has asked for it
};

struct Column : Line {
    bool curved = false;       // P touches it
    bool tightened = false;    // since its rows last saw its bounds
    bool is_planned = false;   // it is in a row that is to be substituted
    bool was_refused = false;  // it is long, and has had its one try at elimination in this round
    int defining_row = kNone;  // if it is to be substituted
    int open_members = 1;      // the columns in it that lack a bound, if it lacks one itself
    double cost = 0;
    double cost_magnitude = 0;  // of all the terms that made it

    // `magnitude` is that of the terms that made `term`. A cost that cancels to their rounding is
    // zero, or it would send the variable to a bound, however far.
    void add_cost(double term, double magnitude) {
        cost += term;
        cost_magnitude += magnitude;
        if (std::abs(cost) < kRounding * cost_magnitude) cost = 0;
    }
};

struct Entry {
    int index;
    double value;
};

// Of a matrix that is being written. Throws InvalidProblem if an int cannot count them.
int count_entries(const Sparse& matrix);

// The entries of one row or column, without those in `Crossing` lines that are removed.
template <class Crossing>
class Entries {
   public:
    Entries(const Sparse& matrix, int line, const List<Crossing>& crossing)
        : index_(matrix.index.data() + matrix.start[line]),
          end_(matrix.index.data() + matrix.start[line + 1]),
          last_fetched_(matrix.index.data() + std::max(matrix.nonzeros() - kAhead, 0)),
          value_(matrix.value.data() + matrix.start[line]),
          crossing_(crossing.data()) {
        skip_removed();
    }

    struct End {};
    Entries begin() const { return *this; }
    End end() const { return {}; }
    bool operator!=(End) const { return index_ != end_; }
    Entry operator*() const { return {*index_, *value_}; }
    void operator++() {
        advance();
        skip_removed();
    }

   private:
    // Lines are mostly visited in order, and a large problem's crossing ones are not in the cache.
    // So each is fetched this many entries before its turn.
    static constexpr int kAhead = 24;

    void advance() {
        if (index_ < last_fetched_) __builtin_prefetch(crossing_ + index_[kAhead]);
        ++index_;
        ++value_;
    }
    void skip_removed() {
        while (index_ != end_ && crossing_[*index_].removed) advance();
    }

    const int* index_;
    const int* end_;
    const int* last_fetched_;
    const double* value_;
    const Crossing* crossing_;
};

class WorkingProblem {
   public:
    WorkingProblem(const Problem& problem, const Settings& settings, RecordStack& records,
                   Watchdog& watchdog);

    Entries<Column> in_row(int i) const { return {by_row(), i, columns}; }
    Entries<Row> in_column(int j) const { return {by_column_, j, rows}; }
    // These also hold what this round has removed.
    const Sparse& by_row() const { return *by_row_; }
    const Sparse& by_column() const { return by_column_; }
    const Sparse& P() const { return P_; }
    int stored_in_row(int i) const { return by_row().start[i + 1] - by_row().start[i]; }
    int stored_in_column(int j) const { return by_column_.start[j + 1] - by_column_.start[j]; }

    // Rows, columns and entries, at the beginning of the round.
    double size() const { return 1.0 * length(rows) + length(columns) + by_row().nonzeros(); }

    // ---- Changes ----

    // Without a record, its multiplier is zero.
    void remove_row(int i);
    // The caller has accounted for its entries and its cost.
    void remove_column(int j);
    void fix(int j, double value, Sides may_press = kBothSides);
    // Adds row i to the terms of the next record.
    void record_row(int i);
    // The same without one variable, whose value that record will work out from the others.
    void record_definition(int i, Entry pivot);

    // Whether row i may miss by so much.
    bool is_tolerated(int i, double violation) const {
        return violation <= 0 || violation <= tolerance_.of(rows[i].caller - caller_variables_);
    }

    // What `own` becomes within `offered`, or nothing if the two conflict. `offered` comes from
    // row i, which misses `weight` times as far as it does, and has errors of up to `rounding`.
    struct Intersection {
        Interval limits;
        Sides moved;
    };
    std::optional<Intersection> intersect(Interval own, int i, Interval offered, double rounding,
                                          double weight) const;
    // Gives column j the limits of the caller's entry `from`, which is `ratio` times it.
    void move_bounds(int from, int j, double ratio, const Intersection& bounds);

    // It may also count entries that this round has removed.
    double largest_in_row(int i);
    // Whether row i may give the value of this variable, without errors growing too far.
    bool may_define(int i, Entry pivot);
    // Whether it may also take that variable out of the other rows.
    bool may_eliminate(int i, Entry pivot);

    // The substitutions of one round must not touch each other's equations.
    bool may_substitute(int i, int j) const {
        return !rows[i].is_planned && !columns[j].is_planned;
    }
    // Solves the equation i for the variable j, whose bounds the caller accounts for.
    void plan_substitution(int i, Entry pivot);

    void end_round();

    // ---- What is worth a look, since it or a neighbour has changed ----

    void touch_row(int i);
    void touch_column(int j);
    // Calls these on every line, and then on those that are touched, until none is.
    template <class OnRow, class OnColumn>
    void examine_all(OnRow on_row, OnColumn on_column);

    List<Row> rows;
    List<Column> columns;
    double constant = 0;
    RecordStack& records;
    Watchdog& watchdog;

   private:
    void shift_row(int i, double term);
    void substitute_in_vectors(int j);
    void widen(Row& row) const;
    Sparse rewritten_rows(const Indices& position, int kept_columns);
    Sparse kept_part_of_P(const Indices& position, int kept_columns) const;
    void begin_round();

    const RowTolerance tolerance_;
    const int caller_variables_;
    const Sparse* by_row_;  // the caller's in the first round
    Sparse own_rows_;
    Sparse by_column_;
    Sparse P_;
    Vector pivot_;  // of each column that is to be substituted
    Indices touched_rows_, touched_columns_;
};

template <class OnRow, class OnColumn>
void WorkingProblem::examine_all(OnRow on_row, OnColumn on_column) {
    // About what a look at one line costs, for the watchdog.
    constexpr double kLook = 100;
    const auto examine = [&](Indices& touched, auto& lines, auto on_line) {
        for (int k : std::exchange(touched, {})) {
            lines[k].queued = false;
            if (!lines[k].removed) on_line(k);
            watchdog.spend(kLook);
        }
    };
    const auto touch_all = [](Indices& touched, auto& lines) {
        touched.resize(lines.size());
        std::iota(touched.begin(), touched.end(), 0);
        for (Line& line : lines) line.queued = true;
    };
    touch_all(touched_rows_, rows);
    touch_all(touched_columns_, columns);
    while (!touched_rows_.empty() || !touched_columns_.empty()) {
        examine(touched_columns_, columns, on_column);
        examine(touched_rows_, rows, on_row);
    }
}

}  // namespace qproxip::reduction
