#include "steering.hpp"

#include "linalg/pages.hpp"

namespace qproxip {
namespace {

// A run that has a fallback is given up after this many Newton steps.
constexpr int kMostStepsBeforeFallback = 200;

Action choose_action(Run& run, const Policy& policy) {
    const Run::PolicyTimer timer(run);
    const bool predicted = run.start() == StartKind::learned || run.start() == StartKind::both;
    const Policy& acting = predicted && policy.steering ? *policy.steering : policy;
    return acting.act(acting.layers.empty() ? Features{} : run.observe());
}

Status follow_hand_rule(Run& run, std::optional<Status> status) {
    while (!status) status = run.step(neutral_action(run.method()));
    return *status;
}

}  // namespace

Outcome solve(Run& run, const Policy& policy, Start start, const Hooks& hooks) {
    std::optional<KeepingPages> keeping;
    if (run.is_large()) keeping.emplace(run.team());
    if (policy.predictor) start.predictor = &*policy.predictor;
    const bool has_start = start.warm || start.predictor || start.guess;
    const bool is_steered = has_start || !policy.is_hand_rule();
    const bool can_recover = policy.method == MethodKind::predictor_corrector;

    std::optional<Status> status = run.begin(policy.method, std::move(start), hooks);
    while (!status) {
        const bool has_fallback = can_recover && (is_steered || run.is_reduced());
        if (has_fallback && run.newton_steps() >= kMostStepsBeforeFallback)
            status = Status::numerical_error;
        else
            status = run.step(choose_action(run, policy));
    }
    if (run.is_reduced() && run.falls_short(*status)) {
        status = follow_hand_rule(run, run.go_on_whole());
        if (status == Status::numerical_error) status = follow_hand_rule(run, run.recover(false));
    } else if (can_recover && status == Status::numerical_error) {
        status = follow_hand_rule(run, run.recover(!is_steered));
    }
    return run.finish(*status);
}

}  // namespace qproxip
