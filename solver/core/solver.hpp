// One problem, from the caller's data to an answer. `solve` and the stepping interface that
// training uses run the same two functions, `begin` and `step`.
#pragma once

#include <functional>

#include "method/active_set.hpp"
#include "method/predictor_corrector.hpp"
#include "method/two_loop.hpp"
#include "policy.hpp"
#include "termination.hpp"

namespace qproxip {

struct Outcome {
    Status status;
    Answer answer;
    int iterations, factorizations;
    double work;
    bool fell_back;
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

    // A steered or warm-started run that fails is followed by a cold one under the hand rule.
    Outcome solve(const Policy& policy, const Point* warm, const Hooks& hooks);

    // Each returns a status when the run has ended, and otherwise awaits an action.
    std::optional<Status> reset(MethodKind kind, const Point* warm, const Hooks& hooks);
    std::optional<Status> step(Action action);
    Features observe() const;
    Outcome finish(Status status);

    Assessment assess(const Point& point) { return assessor_.assess(point, workspace_.units); }

    const Problem& problem() const { return problem_; }
    const Workspace& workspace() const { return workspace_; }
    Point iterate() const;
    double policy_seconds() const { return policy_seconds_; }
    bool awaits_action() const { return awaits_action_; }
    MethodKind method() const { return kind_; }

   private:
    void set_up();
    std::optional<Status> begin(const Point* warm);
    std::optional<Status> try_active_set(const ModelPoint& warm);
    std::optional<Status> settle();
    Status steer(const Policy& policy, std::optional<Status> status, int most_steps);
    template <class Work>
    std::optional<Status> guarded(Work work);

    Problem problem_;
    Model model_;
    Scaling scaling_;
    Workspace workspace_;
    Assessor assessor_{problem_, workspace_.settings};
    ActiveSet active_set_{workspace_};
    TwoLoop two_loop_{workspace_};
    PredictorCorrector predictor_corrector_{workspace_};
    std::optional<Presolve> presolve_;
    std::optional<Termination> termination_;
    Hooks hooks_;
    MethodKind kind_ = MethodKind::predictor_corrector;
    Method* method_ = nullptr;
    int outer_iterations_ = 0;
    double policy_seconds_ = 0;
    bool convex_ = false, ready_ = false, analyzed_ = false, awaits_action_ = false;
};

}  // namespace qproxip
