#include "run.hpp"

#include <utility>

#include "errors.hpp"
#include "start/warm_start.hpp"

namespace qproxip {
namespace {

// Outer iterations without progress before a run counts as stalled.
constexpr int kPredictorCorrectorPatience = 10;
constexpr int kTwoLoopPatience = 30;
// Where block steps have failed twice, the problem is degenerate and they would fail again.
constexpr int kMostBlockTries = 2;

// The point within the bounds that is nearest to zero.
Point origin(const Problem& problem) {
    const std::size_t n = problem.q.size();
    Point point{Vector(n), Vector(problem.b.size()), Vector(problem.h.size()), Vector(n)};
    for (std::size_t j = 0; j < n; ++j) point.x[j] = std::clamp(0.0, problem.lb[j], problem.ub[j]);
    return point;
}

}  // namespace

// `work` sets the phase that it pauses in. A status, the time limit or an error ends the run.
template <class Work>
std::optional<Status> Run::until_next_action(Work work) {
    std::optional<Status> status;
    try {
        status = work();
    } catch (const OutOfTime&) {
        status = Status::time_limit;
    } catch (...) {
        phase_ = Phase::ended;
        workspace_.team.dismiss();
        throw;
    }
    if (status) phase_ = Phase::ended;
    workspace_.team.dismiss();
    return status;
}

std::optional<Status> Run::begin(MethodKind kind, Start start, const Hooks& hooks) {
    if (start.warm) check_point(prepared_.problem, *start.warm, "warm_start");
    abandon();
    kind_ = kind;
    given_ = std::move(start);
    if (given_.predictor && !given_.predictor->shape.is_that_of(prepared_.problem))
        given_.predictor = nullptr;
    hooks_ = hooks;
    workspace_.observer = hooks.observer;
    start_kind_ = StartKind::cold;
    guessed_.reset();
    work_before_start_.reset();
    block_tries_ = 0;
    finishing_budget_ = cost_model::kBlockBudgetAtFinish;
    retries_ = {};
    workspace_.tally = {};
    workspace_.team.shared_seconds = 0;
    workspace_.watchdog.start(workspace_.settings.time_limit, hooks.cancelled, hooks.check_signals);

    if (!is_dual_method_due()) return until_next_action([&] { return start_interior({}); });
    phase_ = Phase::dual_method;
    return std::nullopt;
}

std::optional<Status> Run::step(const Action& given) {
    const Action action = bounded(kind_, given);
    return until_next_action([&] {
        if (phase_ == Phase::dual_method) return try_dual_method(action);
        if (phase_ == Phase::placing_start) return place_start(action);
        return iterate_once(action);
    });
}

void Run::abandon() {
    phase_ = Phase::ended;
    workspace_.observer = nullptr;
    dual_answer_.reset();
    termination_.reset();
}

// ---- 1. The dual active-set method ----

bool Run::is_dual_method_due() {
    if (kind_ == MethodKind::two_loop || !workspace_.settings.active_set) return false;
    prepared_.dual_method.count_solve();
    return history_.dual_method.take_turn() && prepared_.dual_method.suits_problem();
}

std::optional<Status> Run::try_dual_method(const Action& action) {
    announce("active set");
    workspace_.watchdog.check();
    DualMethod& method = prepared_.dual_method;
    const Point* warm = given_.warm ? &*given_.warm : nullptr;
    DualMethod::Result result;
    if (method.prepare(warm)) {
        prepared_.require_convex(method.proves_convex());
        result = method.solve(warm, decades(action[kActiveFirst] / 2));
    }
    if (method.holds_factor()) history_.dual_method.record(result.answer || result.hint);
    if (!result.answer) return start_interior(result.hint);

    dual_answer_ = std::move(result.answer);
    if (warm) start_kind_ = StartKind::warm;
    const Progress end{dual_answer_->assessment.optimality};
    report("active set", workspace_.tally.dual_steps, end);
    return Status::solved;
}

// ---- 2. The start is in run_start.cpp ----

// ---- 3. Interior-point steps ----

std::optional<Status> Run::iterate_once(const Action& action) {
    interior_method().advance(action);
    if (auto status = check_iterate()) return status;
    if (auto status = try_to_finish(action)) return status;
    interior_method().prepare();
    return std::nullopt;
}

// ---- 4. Further attempts ----

bool Run::falls_short(Status status) const {
    const bool has_stopped =
        status == Status::numerical_error || status == Status::solved_inaccurate;
    return has_stopped && !termination_->holds_solution();
}

std::optional<Status> Run::recover(bool cold_would_repeat) {
    return until_next_action([&]() -> std::optional<Status> {
        if (!prepared_.has_model()) return Status::numerical_error;
        return start_again(termination_->nearly_optimal_point(), cold_would_repeat);
    });
}

std::optional<Status> Run::go_on_whole() {
    return until_next_action([&]() -> std::optional<Status> {
        const std::optional<Point> best = termination_->nearly_optimal_point();
        termination_->leave_model();
        try {
            prepared_.set_up_model(Occasion::whole_model);
        } catch (const MemoryLimit&) {
            return Status::numerical_error;
        }
        return start_again(best, false);
    });
}

// Moving inside again raises mu, centres the pairs and forgets the deltas, any of which can be what
// held the last attempt back.
std::optional<Status> Run::start_again(const std::optional<Point>& best, bool cold_would_repeat) {
    open_attempt();
    if (best && !retries_.from_best_point) {
        move_to(*best);
        retries_.from_best_point = move_inside(workspace_.state);
        if (retries_.from_best_point) {
            phase_ = Phase::placing_start;
            predictor_corrector_.start_at_iterate();
            return check_iterate();
        }
    }
    if (cold_would_repeat || retries_.cold) return Status::numerical_error;
    retries_.cold = true;
    return start_cold();
}

// ---- Block steps, which phases 2 and 3 both try ----

bool Run::may_try_block_steps() const {
    return kind_ == MethodKind::predictor_corrector && workspace_.settings.active_set &&
           block_tries_ < kMostBlockTries;
}

bool Run::is_settled(double bearable_doubts, double boldness) const {
    const Flags& active = active_set_.active();
    const double further = cost_model::further_doubts(block_steps_.relative_cost(active),
                                                      prepared_.has_dense_P(), length(active));
    return active_set_.doubtful() + 1 <= (bearable_doubts + further) * decades(1.5 * boldness);
}

std::optional<Status> Run::try_to_finish(const Action& action) {
    if (!may_try_block_steps() || finishing_budget_ <= 0) return std::nullopt;
    const auto [primal, dual] = predictor_corrector_.last_lengths();
    active_set_.after_step(workspace_.state, predictor_corrector_.last_step(), primal, dual);
    if (!is_settled(cost_model::kDoubtsAtFinish, action[kActiveFinish])) return std::nullopt;
    const std::optional<Status> status = try_block_steps(finishing_budget_);
    finishing_budget_ -= block_steps_.spent();
    return status;
}

// If they fail, the iterate is as it was.
std::optional<Status> Run::try_block_steps(double budget) {
    ++block_tries_;
    block_steps_.start(active_set_.active(), budget);
    BlockSteps::Step step;
    do {
        step = block_steps_.advance();
        if (step.measured || newton_steps() >= workspace_.settings.max_iter) {
            report("active set", newton_steps(), workspace_.state.progress);
            if (auto status = termination_->check_point()) return status;
        }
    } while (step.promising);
    block_steps_.undo();
    return std::nullopt;
}

// ---- What the phases share ----

void Run::open_attempt() {
    const bool two_loop = kind_ == MethodKind::two_loop;
    termination_->begin_attempt(two_loop ? kTwoLoopPatience : kPredictorCorrectorPatience);
    outer_iterations_ = 0;
}

// Makes a point of the caller's the iterate, and returns it in the model's units.
ModelPoint Run::move_to(const Point& point) {
    State& state = workspace_.state;
    ModelPoint scaled = state.scaled(prepared_.stages.reduce(point));
    state.move_to(&scaled, workspace_.kkt);
    active_set_.at_point(state.iterate);
    workspace_.tally.work += cost_model::change_of_coordinates(state.model->size());
    workspace_.tally.work += prepared_.stages.undoing_work();
    return scaled;
}

std::optional<Status> Run::check_iterate() {
    ++outer_iterations_;
    const bool recovering = retries_.from_best_point || retries_.cold;
    report(recovering ? "second attempt" : "interior point", newton_steps(),
           workspace_.state.progress, interior_method().last_lengths());
    if (auto status = termination_->check_iterate(interior_method().last_step())) return status;
    if (kind_ == MethodKind::two_loop && outer_iterations_ >= workspace_.settings.max_outer_iter)
        return Status::max_iterations;
    return std::nullopt;
}

void Run::announce(const char* phase) const {
    if (workspace_.observer) workspace_.observer->begin_phase(phase, newton_steps());
}

void Run::report(const char* phase, int steps, const Progress& now, Lengths taken) const {
    if (workspace_.observer) workspace_.observer->reach_point(phase, steps, now, taken);
}

Method& Run::interior_method() {
    if (kind_ == MethodKind::two_loop) return two_loop_;
    return predictor_corrector_;
}

const Method& Run::interior_method() const {
    if (kind_ == MethodKind::two_loop) return two_loop_;
    return predictor_corrector_;
}

Features Run::observe() const {
    Features features{};
    if (has_iterate()) interior_method().observe(features);
    if (kind_ == MethodKind::two_loop) return features;
    features[kPlanning] = phase_ == Phase::dual_method;
    features[kWarm] = given_.warm || (given_.guess && given_.guess->from_warm_start);
    if (!has_iterate()) return features;
    if (start_kind_ != StartKind::cold && guessed_)
        features[kNovelty] = log_ratio(guessed_->guess.novelty + 0.01, 1.01);
    features[kUnsettled] = log_ratio(active_set_.doubtful() + 1, 1);
    features[kBlockCost] = block_steps_.relative_cost(active_set_.active());
    return features;
}

Point Run::iterate() const {
    if (!has_iterate()) return given_.warm.value_or(origin(prepared_.problem));
    const State& state = workspace_.state;
    return prepared_.stages.restore(state.unscaled(state.iterate), false);
}

// ---- The end ----

Outcome Run::finish(Status status) {
    Tally& tally = workspace_.tally;
    const int iterations = dual_answer_ ? tally.dual_steps : tally.newton_steps;
    Conclusion end{status, std::move(dual_answer_)};
    if (termination_) {
        end = termination_->conclude(status);
        if (end.status == Status::solved) remember(*end.answer);
        prepared_.record_solve();
    }
    if (!end.answer) end.answer.emplace();
    if (end.answer->point.x.empty()) {
        end.answer->point = origin(prepared_.problem);
        end.answer->assessment = prepared_.assessor.assess(end.answer->point);
    }
    abandon();
    workspace_.team.dismiss();
    history_.problem_has_changed = false;
    tally.times.turn_to(Chore::stepping, workspace_.watchdog.seconds());
    return {end.status, std::move(*end.answer),      iterations, tally, start_kind_,
            retries_,   prepared_.ordering_failure()};
}

void Run::remember(const Answer& solution) {
    RecentSolutions& recent = history_.solutions;
    if (guessed_ && guessed_->follows_recent_solutions) {
        recent.record(prepared_.problem, solution.point);
    } else if (given_.predictor && given_.predictor->following) {
        // The next start may follow this answer's slacks, which only today's data can give. A
        // caller who has not passed an answer back is unlikely to begin.
        const bool may_come_back = given_.warm || recent.last().empty();
        if (may_come_back) recent.go_on_from(prepared_.problem, solution.point);
    }

    if (!work_before_start_) return;
    const double work = workspace_.tally.work - *work_before_start_;
    if (tried_a_start_)
        history_.starts.record_started_run(work,
                                           given_.predictor ? given_.predictor->cold_work : 0);
    else
        history_.starts.record_cold_run(work);
}

}  // namespace qproxip
