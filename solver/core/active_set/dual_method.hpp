// The active-set phase for a definite P: Goldfarb and Idnani's dual method, on the caller's data.
//
// K = [P A'; A 0] is factored once. A multiplier on the limit of a'x moves (x, y, Gx) along a fixed
// column, made from inverse(K) (a, 0) and kept until a matrix changes. The active limits' own
// entries of their columns form a small matrix, whose factor is updated as one enters or leaves.
// Each full step raises the dual objective, so no active set comes twice.
#pragma once

#include "interior/method.hpp"
#include "linalg/growing_ldl.hpp"

namespace qproxip {

class Updates {
   public:
    Updates(const Problem& problem, Assessor& assessor, Workspace& workspace)
        : problem_(problem), assessor_(assessor), workspace_(workspace) {}

    void forget_matrices() { factored_ = seen_ = false; }
    // Whether to run. Call it once for each solve.
    bool applies();

    // Returns whether `point` is solved. `ensure_convex` is told if the factor proves P convex.
    // The work may reach `share` of what the interior-point method is expected to need.
    template <class Check>
    bool run(const Point* warm, double share, Check ensure_convex) {
        has_hint = false;
        const bool solved = prepare(warm) && (ensure_convex(proves_convex_), iterate(warm, share));
        if (factored_) rest.record(solved || has_hint);
        return solved;
    }

    double bytes() const {
        return (factorizer_ ? factorizer_->bytes : 0) + 8.0 * columns_.capacity();
    }

    Point point;
    Assessment assessment;
    bool has_hint = false;  // `point` violates many bounds, which block steps should take from here
    int steps = 0;
    Backoff rest;

   private:
    struct Active {
        int entry;    // in (x, y, Gx)
        double side;  // 1 at an upper limit and -1 at a lower one
        double multiplier;
    };

    bool prepare(const Point* warm);
    void factor();
    bool iterate(const Point* warm, double share);
    void adopt(const Point* warm);
    void solve(double* v);
    const double* column(int entry);
    void add(const Active& limit);
    void remove(int position);
    bool is_singular();
    bool descend(double budget);
    int take_step(bool singular);
    int most_violated();
    bool is_within_reach(double budget);
    bool check();
    double limit(int entry, double side) const;
    double column_cost() const;
    bool blocks_are_cheaper(int bounds, int rows, double cost) const;

    const Problem& problem_;
    Assessor& assessor_;
    Workspace& workspace_;
    std::unique_ptr<Factorizer> factorizer_;
    Sparse coupling_, spare_;
    GrowingLdl schur_;
    std::vector<Active> active_;
    Indices slot_;         // of each entry's column, or -1
    Vector columns_;       // laid end to end
    Vector values_;        // (x, y, Gx)
    Vector inverse_norm_;  // of each entry's row a, in the metric of P's diagonal
    Vector change_, wanted_;
    Units units_;
    double size_ = 0, reach_ = 0;  // of q and of x, in that metric
    int variables_ = 0;
    int age_ = 0;  // updates of the small factor since it was empty
    bool factored_ = false, reused_ = false, seen_ = false, usable_ = false, proves_convex_ = false;
};

}  // namespace qproxip
