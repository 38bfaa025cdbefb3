// The caller's problem with all that is derived from it, and what each kind of update invalidates.
#pragma once

#include "active_set/dual_method.hpp"
#include "problem/convexity.hpp"
#include "reduction/planner.hpp"
#include "workspace.hpp"

namespace qproxip {

class Prepared {
   public:
    Prepared(Parts parts, const Settings& settings);
    Prepared(const Prepared&) = delete;
    Prepared& operator=(const Prepared&) = delete;

    // Replaces the given parts, and returns whether any of them differed.
    bool update(Parts parts);
    void reload(Parts parts);

    // Throws NonConvex. P is factored for this at most once, and not at all if `proved` by others.
    void require_convex(bool proved);
    // If so, a point that passes every test may still be a saddle.
    bool is_only_nearly_convex() const { return convexity_ == Convexity::nearly; }
    // Brings the model, its scaling and the KKT system up to date with the problem.
    void set_up_model(Occasion occasion);
    // False after a set-up that was stopped.
    bool has_model() const { return valid_ == Valid::everything; }
    // Call after an interior-point solve, whose work shows whether reducing pays.
    void record_solve() { planner_.record_solve(workspace.tally.work); }

    // Only curvature makes a step on a wrong active set land near the solution.
    bool has_dense_P() const;
    const std::string& ordering_failure() const { return ordering_failure_; }
    double factor_bytes() const { return workspace.kkt.bytes() + dual_method.bytes(); }

    Problem problem;
    Workspace workspace;
    Stages stages{problem};
    Assessor assessor{problem, workspace.settings};
    DualMethod dual_method{problem, assessor, workspace};

   private:
    // How much of the set-up still fits the problem. Each level includes those before it.
    enum class Valid {
        nothing,
        same_layout,       // the factor's ordering and memory, if presolve leaves the same pattern
        similar_matrices,  // the scaling, if it still balances, and a pattern that is nearly the
                           // same
        matrices,          // the model's matrices and scaling, if presolve removes the same entries
        everything,
    };

    void invalidate(bool new_P, bool new_rows);
    void drop_reduction();
    void reduce_if_it_pays(Occasion occasion);
    void take_new_matrices(Valid before);
    void require_room_to_set_up();
    void approve(const FactorPlan& plan);
    bool has_cost_drifted() const;
    double cost_size() const;
    Units caller_units() const;

    ReductionPlanner planner_;
    Model model_;
    Scaling scaling_;
    Valid valid_ = Valid::nothing;
    std::string ordering_failure_;
    double pages_at_set_up_peak_ = 0;     // in bytes, as expected
    std::optional<Convexity> convexity_;  // once it is known
    double scaled_cost_size_ = 0;         // when the scaling was made
};

}  // namespace qproxip
