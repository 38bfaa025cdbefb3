// One problem, from the caller's data to an answer. `solve` and the stepping interface that
// training uses run the same two functions, `begin` and `step`.
#pragma once

#include <functional>

#include "active_set/block_steps.hpp"
#include "active_set/dual_method.hpp"
#include "interior/predictor_corrector.hpp"
#include "interior/two_loop.hpp"
#include "policy.hpp"
#include "start/predictor.hpp"
#include "start/recent_solutions.hpp"
#include "status/termination.hpp"

namespace qproxip {

// In the order of the names in qproxip.result.STARTS.
enum class StartKind { cold, warm, learned, both };

struct Outcome {
    Status status;
    Answer answer;
    int iterations, factorizations, interior_steps, active_set_steps;
    double work;
    StartKind start;
    bool fell_back;
};

// What a run may start from. A ready guess, which is for training, takes the place of the others.
struct Start {
    std::optional<Point> warm;
    const Predictor* predictor = nullptr;
    std::optional<Guess> guess;
};

// How the host program watches a solve.
struct Hooks {
    const std::atomic<bool>* cancelled = nullptr;
    Watchdog::SignalCheck check_signals = nullptr;
    std::function<void(int newton_steps, const Progress&)> report;
    bool time_policy = false;
};

class Solver {
   public:
    Solver(Parts parts, const Settings& settings);
    Solver(const Solver&) = delete;
    Solver& operator=(const Solver&) = delete;

    void update(Parts parts);
    // Becomes a new solver of another problem, but keeps the factors' layouts if they still fit.
    void reload(Parts parts);
    void set_time_limit(double seconds) { workspace_.settings.time_limit = seconds; }

    // A steered or warm-started run that fails is followed by a cold one under the hand rule.
    Outcome solve(const Policy& policy, Start start, const Hooks& hooks);

    // Makes the next run the same as a new solver's first, but for its set-up.
    void forget_runs();

    // Each returns a status when the run has ended, and otherwise awaits an action.
    std::optional<Status> reset(MethodKind kind, Start start, const Hooks& hooks);
    std::optional<Status> step(Action action);
    Features observe() const;
    Outcome finish(Status status);

    Assessment assess(const Point& point) { return assessor_.assess(point, workspace_.units); }

    const Problem& problem() const { return problem_; }
    const Workspace& workspace() const { return workspace_; }
    Point iterate() const;
    double policy_seconds() const { return policy_seconds_; }
    bool awaits_action() const { return awaits_action_; }
    const Guess& guess() const { return guess_; }
    double factor_bytes() const { return workspace_.kkt.bytes() + updates_.bytes(); }
    bool has_iterate() const { return termination_.has_value(); }
    MethodKind method() const { return kind_; }

   private:
    void set_up();
    void ensure_convex(bool proved);
    bool has_dense_P() const;
    bool make_guess();
    std::optional<Status> try_updates(const Action& action);
    std::optional<Status> begin(bool cold);
    std::optional<Status> try_blocks();
    std::optional<Status> advance(const Action& action);
    void guess_active_set(bool from_step);
    std::optional<Status> judge();
    Status steer(const Policy& policy, std::optional<Status> status, int most_steps);
    template <class Work>
    std::optional<Status> guarded(Work work);

    Problem problem_;
    Model model_;
    Scaling scaling_;
    Workspace workspace_;
    Assessor assessor_{problem_, workspace_.settings};
    Updates updates_{problem_, assessor_, workspace_};
    BlockSteps blocks_{workspace_};
    GuidedStart guide_;
    TwoLoop two_loop_{workspace_};
    PredictorCorrector predictor_corrector_{workspace_};
    Presolve presolve_{problem_};
    std::optional<Termination> termination_;
    Hooks hooks_;
    Start start_;
    Guess guess_;
    Trail trail_;
    Iterate saved_;
    Backoff blocks_first_, starts_;
    int cold_steps_ = 0;        // of the last cold run, which a start must beat
    std::vector<char> active_;  // the limits that block steps would start from
    double unsettled_ = 0;      // how many of them are in doubt
    double cost_size_ = 0;      // of the scaled q when the scaling was made

    // What one solve remembers.
    struct Run {
        StartKind start = StartKind::cold;
        bool planning = false;  // the next action is the one that precedes `updates_`
        bool by_updates = false, on_trail = false, fell_back = false;
        int block_tries = 0;
    } run_;
    MethodKind kind_ = MethodKind::predictor_corrector;
    Method* method_ = nullptr;
    int outer_iterations_ = 0;
    double policy_seconds_ = 0;
    bool same_matrices_ = false;
    bool convex_ = false, ready_ = false, analyzed_ = false, awaits_action_ = false;
};

}  // namespace qproxip
