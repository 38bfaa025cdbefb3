#include "solver.hpp"

#include <utility>

#include "errors.hpp"
#include "problem/convexity.hpp"

namespace qproxip {
namespace {

// Outer iterations without progress before a run counts as stalled.
constexpr int kPredictorCorrectorPatience = 10;
constexpr int kTwoLoopPatience = 30;
// A run that has a fallback is given up after this many Newton steps.
constexpr int kMostSteeredSteps = 200;

Action neutral_action(MethodKind kind) {
    Action action{};
    const std::vector<ActionRange>& ranges = interface_of(kind).actions;
    for (int a = 0; a < length(ranges); ++a) action[a] = ranges[a].neutral;
    return action;
}

}  // namespace

const Interface& interface_of(MethodKind kind) {
    return kind == MethodKind::two_loop ? TwoLoop::interface() : PredictorCorrector::interface();
}

Solver::Solver(Parts parts, const Settings& settings) : problem_(make_problem(std::move(parts))) {
    workspace_.settings = settings;
}

void Solver::update(Parts parts) {
    const bool new_P = parts.P.has_value();
    replace(problem_, std::move(parts));
    convex_ &= !new_P;
    ready_ = awaits_action_ = false;
    termination_.reset();
}

// Presolve is linear in the data and simply runs again after an update. The ordering
// and the factor's layout are kept whenever the reduced pattern comes out the same.
void Solver::set_up() {
    const Settings& settings = workspace_.settings;
    if (!convex_ && !is_convex(problem_.P, settings, workspace_.watchdog))
        refuse<NonConvex>("P is not positive semidefinite");
    convex_ = true;
    const int variables = model_.variables;
    const Sparse before = std::move(model_.coupling);
    presolve_.emplace(problem_, settings, model_);
    workspace_.watchdog.check();
    const bool same = std::exchange(analyzed_, false) && variables == model_.variables &&
                      before.same_pattern(model_.coupling);
    scaling_ = settings.scaling ? equilibrate(model_, settings.other_scaling)
                                : Scaling{Vector(model_.size(), 1.0)};
    apply(scaling_, model_);
    workspace_.kkt.set_up(model_, same, settings, workspace_.watchdog);
    workspace_.state.set_up(model_, scaling_, presolve_->objective_shift());
    Units& units = workspace_.units;
    units = {presolve_->to_caller(workspace_.state.unit, 1), smaller(1 / scaling_.cost, 1),
             presolve_->to_caller(scaling_.factor, 1)};
    for (double& unit : units.entry) unit = smaller(unit, 1);
    workspace_.newton.set_up(workspace_.state, workspace_.kkt, workspace_.watchdog);
    ready_ = analyzed_ = true;
}

template <class Work>
std::optional<Status> Solver::guarded(Work work) {
    awaits_action_ = false;
    try {
        const std::optional<Status> status = work();
        awaits_action_ = !status;
        return status;
    } catch (const OutOfTime&) {
        return Status::time_limit;
    }
}

std::optional<Status> Solver::reset(MethodKind kind, const Point* warm, const Hooks& hooks) {
    if (warm) check_point(problem_, *warm, "warm_start");
    kind_ = kind;
    hooks_ = hooks;
    method_ =
        kind == MethodKind::two_loop ? static_cast<Method*>(&two_loop_) : &predictor_corrector_;
    workspace_.watchdog.start(workspace_.settings.time_limit, hooks.cancelled, hooks.check_signals);
    workspace_.newton_steps = workspace_.kkt.factorizations = 0;
    workspace_.kkt.work = policy_seconds_ = 0;
    termination_.reset();
    return guarded([&] {
        if (!ready_) set_up();
        termination_.emplace(problem_, *presolve_, assessor_, workspace_);
        return begin(warm);
    });
}

std::optional<Status> Solver::begin(const Point* warm) {
    const bool two_loop = kind_ == MethodKind::two_loop;
    const ModelPoint start =
        warm ? workspace_.state.scaled(presolve_->reduce(*warm)) : ModelPoint{};
    if (warm && !two_loop)
        if (auto status = try_active_set(start)) return status;
    termination_->begin_run(two_loop ? kTwoLoopPatience : kPredictorCorrectorPatience);
    outer_iterations_ = 0;
    method_->start(warm ? &start : nullptr);
    return settle();
}

std::optional<Status> Solver::try_active_set(const ModelPoint& warm) {
    termination_->begin_run(kPredictorCorrectorPatience);
    for (active_set_.start(&warm);; active_set_.advance({})) {
        if (hooks_.report) hooks_.report(workspace_.newton_steps, workspace_.state.progress);
        const std::optional<Status> status = termination_->check(active_set_.last_step());
        if (status && status != Status::numerical_error) return status;
        if (status || !active_set_.is_promising()) return std::nullopt;
    }
}

std::optional<Status> Solver::settle() {
    ++outer_iterations_;
    if (hooks_.report) hooks_.report(workspace_.newton_steps, workspace_.state.progress);
    if (auto status = termination_->check(method_->last_step())) return status;
    if (kind_ == MethodKind::two_loop && outer_iterations_ >= workspace_.settings.max_outer_iter)
        return Status::max_iterations;
    method_->prepare();
    return std::nullopt;
}

std::optional<Status> Solver::step(Action action) {
    const std::vector<ActionRange>& ranges = interface_of(kind_).actions;
    for (int a = 0; a < length(ranges); ++a) {
        if (!std::isfinite(action[a])) return step(neutral_action(kind_));
        action[a] = std::clamp(action[a], ranges[a].low, ranges[a].high);
    }
    return guarded([&] {
        method_->advance(action);
        return settle();
    });
}

Features Solver::observe() const {
    Features features{};
    method_->observe(features);
    return features;
}

Status Solver::steer(const Policy& policy, std::optional<Status> status, int most_steps) {
    while (!status) {
        if (workspace_.newton_steps >= most_steps) return Status::numerical_error;
        const double before = hooks_.time_policy ? workspace_.watchdog.seconds() : 0;
        const Action action = policy.act(policy.layers.empty() ? Features{} : observe());
        if (hooks_.time_policy) policy_seconds_ += workspace_.watchdog.seconds() - before;
        status = step(action);
    }
    return *status;
}

Outcome Solver::solve(const Policy& policy, const Point* warm, const Hooks& hooks) {
    const int max_iter = workspace_.settings.max_iter;
    const bool has_fallback =
        policy.method == MethodKind::predictor_corrector && (warm || !policy.is_hand_rule());
    Status status = steer(policy, reset(policy.method, warm, hooks),
                          has_fallback ? kMostSteeredSteps : max_iter);
    const bool fall_back = has_fallback && status == Status::numerical_error;
    if (fall_back) {
        std::optional<Status> second = guarded([&] { return begin(nullptr); });
        while (!second) second = step(neutral_action(kind_));
        status = *second;
    }
    Outcome outcome = finish(status);
    outcome.fell_back = fall_back;
    return outcome;
}

Outcome Solver::finish(Status status) {
    std::optional<Answer> answer;
    if (termination_) answer = termination_->conclude(status);
    termination_.reset();
    awaits_action_ = false;
    hooks_.report = nullptr;
    if (!answer) {
        const std::size_t n = problem_.q.size();
        Point origin{Vector(n), Vector(problem_.b.size()), Vector(problem_.h.size()), Vector(n)};
        for (std::size_t j = 0; j < n; ++j)
            origin.x[j] = std::clamp(0.0, problem_.lb[j], problem_.ub[j]);
        answer = Answer{origin, assessor_.assess(origin), std::nullopt};
    }
    return {status,
            std::move(*answer),
            workspace_.newton_steps,
            workspace_.kkt.factorizations,
            workspace_.kkt.work,
            false};
}

Point Solver::iterate() const {
    return presolve_->restore(workspace_.state.unscaled(workspace_.state.iterate), false);
}

}  // namespace qproxip
