// What each kind of reduction leaves behind, so that it can be undone.
//
// Records speak of the caller's entries: its variables, and then the rows of (A; G). Each undoing
// keeps the residuals and the products of slack and multiplier as they were, so it needs neither a
// basis nor an exact solution.
#pragma once

#include "reduction/interval.hpp"

namespace qproxip::reduction {

// A ray's limits and costs count as zero. Where the choice is open, only a vertex goes to a bound.
enum class Meaning { point, vertex, ray };

// A multiplier is positive at an upper limit, and negative at a lower one.
struct Solution {
    Vector x;
    Vector multiplier;  // of each entry
    Meaning meaning = Meaning::point;

    bool is_variable(int entry) const { return entry < length(x); }
    double datum(double value) const { return meaning == Meaning::ray ? 0 : value; }
    Interval datum(Interval limits) const;
};

// The caller's limit behind a limit of a reduced problem, as guess.hpp numbers them, or kNoLimit;
// and how many times the reduced slack its own is.
constexpr int kNoLimit = -1;
struct Origin {
    int limit = kNoLimit;
    double ratio = 1;
    bool is_whole = true;  // or else the reduced slack has other parts too
};

struct Origins {
    Origin lower, upper;

    Origin& operator[](Side side) { return side == Side::lower ? lower : upper; }
    void become_parts() { lower.is_whole = upper.is_whole = false; }
};

#pragma pack(push, 4)
struct Term {
    int entry;
    double coefficient;
};
#pragma pack(pop)

struct Terms {
    const Term* first;
    const Term* last;

    const Term* begin() const { return first; }
    const Term* end() const { return last; }
};

// A record leaves out whichever of these has nothing to do.
struct Record {
    // Takes a point of the problem before this reduction to the one after it.
    void redo(Solution&) const {}
    // Does that for the origins of each entry's limits.
    void trace(List<Origins>&) const {}
};

// A variable was given a value. Its terms are its column of the rows and of P.
struct Fixed : Record {
    int variable;
    Sides may_press;
    double value;
    double cost;

    void undo(Solution& solution, Terms terms) const;
};

// The entry `from` was `ratio` times the entry `to`, plus a constant, and gave it some limits.
struct MovedLimits : Record {
    int from, to;
    Sides moved;  // of `to`
    double ratio;

    void undo(Solution& solution, Terms) const;
    void redo(Solution& solution) const;
    void trace(List<Origins>& origins) const;
};

// A row could meet its limit on `side` only with all its variables at a bound. They are its terms.
struct ForcingRow : Record {
    int row;
    Side side;

    void undo(Solution& solution, Terms terms) const;
};

// An equation was solved for a variable. The terms are the rest of that row and of that column.
struct Substitution : Record {
    int variable, row;
    double pivot;
    double rhs;
    double cost;

    void undo(Solution& solution, Terms terms) const;
};

// A variable without a cost left a row, whose limits grew by what it can add. The terms are the
// rest of that row.
struct Slack : Record {
    int variable, row;
    double coefficient;
    Interval bounds, limits;

    void undo(Solution& solution, Terms terms) const;
    void trace(List<Origins>& origins) const;
};

// The column and the cost of `merged` were `ratio` times those of `kept`, which now stands for
// itself plus `ratio` times the other.
struct MergedColumns : Record {
    int merged, kept;
    double ratio;
    double share;  // that `merged` gets of what both have beyond their bounds
    Interval merged_bounds, kept_bounds;

    void undo(Solution& solution, Terms) const;
    void redo(Solution& solution) const;
    void trace(List<Origins>& origins) const;
};

}  // namespace qproxip::reduction
