// One solve, as a sequence of phases:
//   1. the dual active-set method, if it is expected to pay;
//   2. a start for an interior-point method, and block steps from it if few limits are in doubt;
//   3. interior-point steps, and block steps once the active set settles;
//   4. after a stall, further attempts, always on the whole model.
// The run pauses for an action before the first phase, at the start, and in each iteration.
#pragma once

#include "active_set/active_set_guess.hpp"
#include "active_set/block_steps.hpp"
#include "history.hpp"
#include "interior/predictor_corrector.hpp"
#include "interior/two_loop.hpp"
#include "prepared.hpp"
#include "start/start.hpp"
#include "status/termination.hpp"

namespace qproxip {

// What followed a stall. Each is tried once at most.
struct Retries {
    bool from_best_point = false;
    bool cold = false;
};

struct Outcome {
    Status status;
    Answer answer;
    int iterations;
    Tally tally;
    StartKind start;
    Retries retries;
    std::string ordering_failure;
};

// How the host program watches a solve.
struct Hooks {
    const std::atomic<bool>* cancelled = nullptr;
    Watchdog::SignalCheck check_signals = nullptr;
    Observer* observer = nullptr;
    bool time_policy = false;
};

class Run {
   public:
    Run(Prepared& prepared, History& history) : prepared_(prepared), history_(history) {}
    Run(const Run&) = delete;
    Run& operator=(const Run&) = delete;

    // Each returns a status when the run has ended, and otherwise awaits an action.
    std::optional<Status> begin(MethodKind kind, Start start, const Hooks& hooks);
    std::optional<Status> step(const Action& action);
    // After a stall: goes on from the best point if that is nearly optimal. Otherwise it starts
    // cold, unless that would only repeat the first attempt.
    std::optional<Status> recover(bool cold_would_repeat);
    // The same, but it leaves a reduced model for the whole one first.
    std::optional<Status> go_on_whole();

    Features observe() const;
    Outcome finish(Status status);
    // For when the problem changes under a run.
    void abandon();

    // Whether some of its arrays may have pages of their own.
    bool is_large() const { return size_of(prepared_.problem).entries() >= kLargeScratch; }
    bool is_reduced() const { return has_iterate() && prepared_.stages.reduction(); }
    // Whether a run that ended so has stopped by itself, with neither a solution nor a proof.
    bool falls_short(Status status) const;
    Team& team() { return workspace_.team; }
    MethodKind method() const { return kind_; }
    StartKind start() const { return start_kind_; }
    int newton_steps() const { return workspace_.tally.newton_steps; }
    bool awaits_action() const { return phase_ != Phase::ended; }
    bool has_iterate() const { return termination_.has_value(); }
    Point iterate() const;
    // What the last run expected of its solution, if anything.
    const std::optional<GuessedStart>& guessed() const { return guessed_; }

    // Counts its lifetime as the policy's time, if the host asks for that.
    class PolicyTimer {
       public:
        explicit PolicyTimer(Run& run) : run_(run), began_(now()) {}
        ~PolicyTimer() { run_.workspace_.tally.policy_seconds += now() - began_; }

       private:
        double now() const {
            return run_.hooks_.time_policy ? run_.workspace_.watchdog.seconds() : 0;
        }

        Run& run_;
        double began_;
    };

   private:
    // What the next action is for.
    enum class Phase { dual_method, placing_start, iterating, ended };

    template <class Work>
    std::optional<Status> until_next_action(Work work);

    bool is_dual_method_due();
    std::optional<Status> try_dual_method(const Action& action);

    std::optional<Status> start_interior(const std::optional<Point>& hint);
    Occasion occasion() const;
    std::optional<Status> start_two_loop();
    std::optional<Status> start_predictor_corrector();
    std::optional<Status> start_cold();
    std::optional<Status> check_warm_start();
    StartKind wanted_start();
    std::optional<Status> place_start(const Action& action);
    std::optional<Status> iterate_once(const Action& action);

    bool may_try_block_steps() const;
    bool is_settled(double bearable_doubts, double boldness) const;
    std::optional<Status> try_block_steps(double budget);
    std::optional<Status> try_to_finish(const Action& action);

    std::optional<Status> start_again(const std::optional<Point>& best, bool cold_would_repeat);

    void open_attempt();
    ModelPoint move_to(const Point& point);
    std::optional<Status> check_iterate();
    void announce(const char* phase) const;
    void report(const char* phase, int steps, const Progress& now, Lengths taken = {}) const;
    void remember(const Answer& solution);
    Method& interior_method();
    const Method& interior_method() const;

    Prepared& prepared_;
    History& history_;
    Workspace& workspace_ = prepared_.workspace;
    TwoLoop two_loop_{workspace_};
    PredictorCorrector predictor_corrector_{workspace_};
    BlockSteps block_steps_{workspace_};
    ActiveSetGuess active_set_;

    MethodKind kind_ = MethodKind::predictor_corrector;
    Start given_;
    Hooks hooks_;
    Phase phase_ = Phase::ended;
    StartKind start_kind_ = StartKind::cold;
    std::optional<GuessedStart> guessed_;
    std::optional<double> work_before_start_;  // once a start has been chosen
    bool tried_a_start_ = false;               // even if it then began cold
    std::optional<Answer> dual_answer_;
    std::optional<Termination> termination_;  // from the first interior-point iterate on
    int outer_iterations_ = 0;
    int block_tries_ = 0;
    double finishing_budget_ = 0;  // what is left of it
    Retries retries_;
};

}  // namespace qproxip
