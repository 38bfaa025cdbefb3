// Goldfarb and Idnani's dual active-set method, for a definite P. qproxip.reference states it too.
//
// It starts from the minimum under the equalities alone, adds the most violated limit, and drops
// any whose multiplier reaches zero on the way. Each full step raises the dual objective, so no
// working set comes twice. Its factor and its working set last until a matrix changes.
#pragma once

#include "active_set/working_set.hpp"
#include "status/status.hpp"

namespace qproxip {

class DualMethod {
   public:
    // It has neither if the method gave up.
    struct Result {
        std::optional<Answer> answer;
        std::optional<Point> hint;  // violates many bounds, which block steps should take from here
    };

    DualMethod(const Problem& problem, Assessor& assessor, Workspace& workspace)
        : problem_(problem), assessor_(assessor), workspace_(workspace) {}

    void forget_matrices();
    // Call once for each solve, whether or not the method runs in it.
    void count_solve() { ++solves_of_these_matrices_; }
    bool suits_problem() const;

    // Factors K if need be. Returns false if it is not worth that, or the factor is unusable.
    bool prepare(const Point* warm);
    bool holds_factor() const { return columns_.state() != LimitColumns::Factor::absent; }
    bool proves_convex() const { return columns_.state() == LimitColumns::Factor::proves_convex; }

    // The work may reach `share` of what the interior-point method is expected to need.
    Result solve(const Point* warm, double share);

    double bytes() const { return columns_.bytes(); }

   private:
    enum class Prospect { within_budget, better_by_blocks, too_dear };

    // Matrices that have come twice are likely to come again.
    bool is_repeated() const { return solves_of_these_matrices_ > 1; }
    int first_inequality() const { return problem_.variables() + problem_.A.rows; }
    double limit(int entry, double side) const;
    bool is_within(double budget) const;

    bool blocks_suit(const Point& warm) const;
    void tidy_working_set(bool keep);
    void read_multipliers(const Point& warm);
    bool adopt_working_set(const Point& warm, double budget);
    void find_values();
    Prospect weigh_violations(double budget);

    bool descend(double budget);
    int take_step(bool singular);
    int most_violated();
    void refine_values(const Point& point);

    Point point_without_multipliers() const;
    Answer answer();

    const Problem& problem_;
    Assessor& assessor_;
    Workspace& workspace_;
    LimitColumns columns_{problem_, workspace_};
    WorkingSet working_set_{columns_};
    Vector values_;             // (x, y, Gx)
    Vector violation_;          // of each entry's limits, in P's metric
    Vector warm_multiplier_;    // of each entry that has yet to join the working set
    Vector multiplier_change_;  // of the working set, in one step
    Vector rhs_;
    Units units_;
    double x_size_ = 0;  // in P's metric, when the violations were measured
    int solves_of_these_matrices_ = 0;
    int changes_since_empty_ = 0;  // of the working set
};

}  // namespace qproxip
