// A smaller problem with the same solutions, and the ways between the two.
//
// Modelling frameworks name every flow, total and cost as a variable, define each by a row, and
// keep what is never built. This stage takes that out. It uses the costs and the limits, so unlike
// problem/presolve it must be done again after any update.
#pragma once

#include "reduction/working_problem.hpp"

namespace qproxip {

class Reduction {
   public:
    // Throws InvalidProblem if a number overflows.
    Reduction(const Problem& caller, const Settings& settings, Tally& tally, Watchdog& watchdog);

    const Problem& problem() const { return reduced_; }
    // The caller's objective, less the reduced problem's.
    double constant() const { return constant_; }
    // Its rows, columns and entries, over about those that presolve alone would leave.
    double kept_share() const { return kept_share_; }

    Point reduce(const Point& point) const;
    Point restore(const Point& point, reduction::Meaning meaning) const;
    double restoring_work() const;

    // From a value for each variable and row of the reduced problem, one for each of the caller's.
    Vector to_caller(const Vector& values, double rest) const;
    // For each limit of the reduced problem, as guess.hpp numbers them.
    List<reduction::Origin> origins() const;

   private:
    // What a row of the reduced problem is. One with two limits appears once for each.
    struct Source {
        int entry;  // of the caller's
        reduction::Side side;
    };

    void write_problem(const reduction::WorkingProblem& working);
    int caller_entries() const { return caller_.variables() + caller_.rows.columns; }

    const Problem& caller_;
    Problem reduced_;
    double constant_ = 0;
    double kept_share_ = 1;
    reduction::RecordStack records_;
    Indices variables_;  // the caller's number of each
    List<Source> equalities_, inequalities_;
};

}  // namespace qproxip
