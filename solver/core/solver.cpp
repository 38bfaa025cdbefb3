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
// A scaling is kept over updates until the costs have changed by this factor.
constexpr double kCostDrift = 8;
// Data this many times further from the past than usual gets no learned start.
constexpr double kTooNovel = 10;
constexpr int kMostBlockTries = 2;
// Block steps are tried with this many limits in doubt: at the start, and later, where only a
// policy can ask for them. Where they are cheap, this share of all limits may be in doubt too.
constexpr double kFirstDoubts = 10;
constexpr double kFinishingDoubts = 0.3;
constexpr double kDenseDoubts = 0.1;

Action neutral_action(MethodKind kind) {
    Action action{};
    const std::vector<ActionRange>& ranges = interface_of(kind).actions;
    for (int a = 0; a < length(ranges); ++a) action[a] = ranges[a].neutral;
    return action;
}

// The point within the bounds that is nearest to zero.
Point origin(const Problem& problem) {
    const std::size_t n = problem.q.size();
    Point point{Vector(n), Vector(problem.b.size()), Vector(problem.h.size()), Vector(n)};
    for (std::size_t j = 0; j < n; ++j) point.x[j] = std::clamp(0.0, problem.lb[j], problem.ub[j]);
    return point;
}

// glibc hands a finished solve's memory back to the system, and the next solve then spends up to
// two fifths of its time in page faults. Once it has seen a block of up to 32 MB freed, it keeps
// twice that much, so one of about a solve's size is freed untouched.
void keep_memory_for(const Problem& problem) {
    constexpr double kBytesPerEntry = 100, kLeastBytes = 1e5, kMostBytes = 32e6;
    const double bytes = kBytesPerEntry * (1.0 * problem.P.nonzeros() + problem.rows.nonzeros());
    if (bytes < kLeastBytes || bytes > kMostBytes) return;
    void* volatile block = std::malloc(bytes);
    std::free(block);
}

}  // namespace

const Interface& interface_of(MethodKind kind) {
    return kind == MethodKind::two_loop ? TwoLoop::interface() : PredictorCorrector::interface();
}

Solver::Solver(Parts parts, const Settings& settings) : problem_(make_problem(std::move(parts))) {
    workspace_.settings = settings;
    keep_memory_for(problem_);
}

void Solver::update(Parts parts) {
    const bool new_P = parts.P.has_value();
    const bool new_matrices = new_P || parts.G || parts.A;
    replace(problem_, std::move(parts));
    convex_ &= !new_P;
    same_matrices_ &= !new_matrices;
    if (new_matrices) updates_.forget_matrices();
    ready_ = awaits_action_ = false;
    termination_.reset();
}

void Solver::reload(Parts parts) {
    problem_ = make_problem(std::move(parts));
    convex_ = same_matrices_ = ready_ = awaits_action_ = false;
    termination_.reset();
    forget_runs();
}

void Solver::forget_runs() {
    updates_.forget_matrices();
    updates_.rest = blocks_first_ = starts_ = {};
    trail_ = {}, cold_steps_ = 0;
}

void Solver::ensure_convex(bool proved) {
    if (!convex_ && !proved && !is_convex(problem_.P, workspace_.settings, workspace_.watchdog))
        refuse<NonConvex>("P is not positive semidefinite");
    convex_ = true;
}

// After an update of vectors, the model's matrices, their scaling and the factor's layout all stay,
// unless other variables are now fixed. The layout also stays if only the matrices' values changed.
void Solver::set_up() {
    const Settings& settings = workspace_.settings;
    ensure_convex(false);
    const bool analyzed = std::exchange(analyzed_, false);
    bool kept = presolve_.run(settings, std::exchange(same_matrices_, true) && analyzed, model_);
    if (kept) {
        scale_vectors(scaling_, model_);
        const double size = larger(max_norm(model_.q), max_norm(model_.P_diagonal));
        if (settings.scaling && larger(size, cost_size_) > kCostDrift * smaller(size, cost_size_))
            kept = presolve_.run(settings, false, model_);
    }
    workspace_.watchdog.check();
    if (!kept) {
        scaling_ = settings.scaling ? equilibrate(model_, settings.other_scaling)
                                    : Scaling{Vector(model_.size(), 1.0)};
        scale_matrices(scaling_, model_);
        scale_vectors(scaling_, model_);
        cost_size_ = larger(max_norm(model_.q), max_norm(model_.P_diagonal));
        workspace_.kkt.set_up(model_, analyzed && presolve_.kept_pattern(), settings,
                              workspace_.watchdog);
    }
    workspace_.state.set_up(model_, scaling_, presolve_.objective_shift());
    workspace_.newton.set_up(workspace_.state, workspace_.kkt, workspace_.watchdog);
    if (Units& units = workspace_.units; !kept) {
        units = {presolve_.to_caller(workspace_.state.unit, 1), smaller(1 / scaling_.cost, 1),
                 presolve_.to_caller(scaling_.factor, 1)};
        for (double& unit : units.entry) unit = smaller(unit, 1);
    }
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

std::optional<Status> Solver::reset(MethodKind kind, Start start, const Hooks& hooks) {
    if (start.warm) check_point(problem_, *start.warm, "warm_start");
    kind_ = kind, start_ = std::move(start), hooks_ = hooks, run_ = {};
    method_ =
        kind == MethodKind::two_loop ? static_cast<Method*>(&two_loop_) : &predictor_corrector_;
    workspace_.watchdog.start(workspace_.settings.time_limit, hooks.cancelled, hooks.check_signals);
    workspace_.newton_steps = workspace_.block_steps = workspace_.kkt.factorizations = 0;
    workspace_.kkt.work = policy_seconds_ = updates_.steps = 0;
    termination_.reset();
    run_.planning =
        kind != MethodKind::two_loop && workspace_.settings.active_set && updates_.applies();
    return guarded([&] { return run_.planning ? std::nullopt : begin(false); });
}

std::optional<Status> Solver::try_updates(const Action& action) {
    run_.planning = false;
    workspace_.watchdog.check();
    const Point* warm = start_.warm ? &*start_.warm : nullptr;
    run_.by_updates = updates_.run(warm, decades(action[kActiveFirst] / 2),
                                   [&](bool proved) { ensure_convex(proved); });
    if (!run_.by_updates) return begin(false);
    if (warm) run_.start = StartKind::warm;
    if (hooks_.report) hooks_.report(updates_.steps, {updates_.assessment.optimality});
    return Status::solved;
}

// Only curvature makes a step on a wrong active set land near the solution.
bool Solver::has_dense_P() const {
    return model_.coupling.start[model_.variables] > model_.variables &&
           workspace_.kkt.skips_pinned() && model_.size() < 2 * model_.variables;
}

bool Solver::make_guess() {
    if (start_.guess) return guess_ = *start_.guess, run_.start = StartKind::learned, true;
    guess_.centre.clear();
    const double before = hooks_.time_policy ? workspace_.watchdog.seconds() : 0;
    // Where block steps settle the active set, the last answer is the better guess at it.
    const bool wanted = start_.predictor && !(start_.warm && has_dense_P());
    const bool predicted =
        wanted && start_.predictor->predict(problem_, guess_) && guess_.novelty < kTooNovel;
    if (hooks_.time_policy) policy_seconds_ += workspace_.watchdog.seconds() - before;
    if (!predicted) guess_.novelty = 1;
    run_.on_trail = start_.warm.has_value();
    if (start_.warm && !trail_.ends_at(problem_, *start_.warm))
        trail_.record(problem_, *start_.warm, false);
    run_.start = !predicted      ? StartKind::warm
                 : run_.on_trail ? StartKind::both
                                 : StartKind::learned;
    return run_.on_trail ? trail_.extend(guess_, predicted) : predicted;
}

std::optional<Status> Solver::begin(bool cold) {
    State& state = workspace_.state;
    if (!ready_) set_up();
    if (!termination_) termination_.emplace(problem_, presolve_, assessor_, workspace_);
    const bool two_loop = kind_ == MethodKind::two_loop;
    termination_->begin_run(two_loop ? kTwoLoopPatience : kPredictorCorrectorPatience);
    outer_iterations_ = 0;
    ModelPoint scaled;
    const auto move_to = [&](const Point& point) {
        state.move_to(&(scaled = state.scaled(presolve_.reduce(point))), workspace_.kkt);
        guess_active_set(false);
    };
    if (!cold && !two_loop && std::exchange(updates_.has_hint, false)) {
        move_to(updates_.point);
        if (auto status = try_blocks()) return status;
    }
    const bool resting = !cold && !two_loop && !start_.guess && !starts_.is_due();
    const bool guessed = !cold && !two_loop && !resting && make_guess();
    const ModelPoint* warm = !cold && start_.warm ? &scaled : nullptr;
    const StartKind guided_kind =
        std::exchange(run_.start, warm ? StartKind::warm : StartKind::cold);
    if (warm) move_to(*start_.warm);
    if (two_loop) return two_loop_.start(warm), judge();
    if (warm)
        if (auto status = termination_->check_point(nullptr)) return status;
    const bool guided = guessed && guide_.take(guess_, presolve_, workspace_);
    if (guided) run_.start = guided_kind, active_ = guide_.active, unsettled_ = guide_.doubtful;
    if (predictor_corrector_.start(resting ? nullptr : warm, guided ? &guide_ : nullptr))
        run_.start = StartKind::cold, active_.assign(state.limits.count(), 0), unsettled_ = 0;
    return judge();
}

// At a given point, a limit is active if its multiplier outweighs its slack. After a step, it is if
// its slack fell faster than its multiplier (Tapia's indicator), which no scaling affects.
QPROXIP_SIMD void Solver::guess_active_set(bool from_step) {
    const Iterate& at = workspace_.state.iterate;
    // From x alone there are no multipliers, and a limit is active if x touches it.
    const double touching = from_step || max_norm(at.z) > 0 ? 0 : 1e-7;
    active_.resize(at.s.size());
    const double *s = at.s.data(), *z = at.z.data(), *old_s = saved_.s.data(),
                 *old_z = saved_.z.data();
    char* active = active_.data();
    int changes = 0;
    for (int k = 0, count = length(at.s); k < count; ++k) {
        const char now = from_step ? z[k] * old_s[k] > s[k] * old_z[k] : z[k] + touching > s[k];
        changes += now != active[k], active[k] = now;
    }
    unsettled_ = from_step * changes;
}

// If they fail, the iterate is as it was.
std::optional<Status> Solver::try_blocks() {
    State& state = workspace_.state;
    saved_ = state.iterate;
    ++run_.block_tries;
    blocks_.start(active_);
    for (bool promising = true; promising;) {
        promising = blocks_.advance();
        if (!blocks_.measured && workspace_.newton_steps < workspace_.settings.max_iter) continue;
        if (hooks_.report) hooks_.report(workspace_.newton_steps, state.progress);
        if (auto status = termination_->check_point(nullptr)) return status;
    }
    std::swap(state.iterate, saved_);
    state.measure(workspace_.kkt);
    return std::nullopt;
}

// Block steps are tried where few limits are in doubt, and the cheaper they are the more may be.
std::optional<Status> Solver::advance(const Action& action) {
    const bool starting = predictor_corrector_.is_starting();
    const bool allowed = kind_ != MethodKind::two_loop && workspace_.settings.active_set &&
                         run_.block_tries < kMostBlockTries;
    const auto is_likely = [&](double doubts, double boldness) {
        const double cost = blocks_.relative_cost(active_);
        const double bearable =
            doubts + (cost < 0.5 && has_dense_P()) * kDenseDoubts * length(active_);
        return unsettled_ + 1 <= bearable * decades(1.5 * boldness);
    };
    if (allowed && starting && run_.start != StartKind::cold &&
        is_likely(kFirstDoubts, action[kActiveFirst]) && (start_.guess || blocks_first_.is_due())) {
        const std::optional<Status> status = try_blocks();
        blocks_first_.record(status.has_value());
        if (status) return status;
    }
    if (allowed) saved_.s = workspace_.state.iterate.s, saved_.z = workspace_.state.iterate.z;
    method_->advance(action);
    if (auto status = judge()) return status;
    if (allowed && !starting) {
        guess_active_set(true);
        if (is_likely(kFinishingDoubts, action[kActiveFinish]))
            if (auto status = try_blocks()) return status;
    }
    method_->prepare();
    return std::nullopt;
}

std::optional<Status> Solver::judge() {
    ++outer_iterations_;
    if (hooks_.report) hooks_.report(workspace_.newton_steps, workspace_.state.progress);
    if (auto status = termination_->check(method_->last_step())) return status;
    if (kind_ == MethodKind::two_loop && outer_iterations_ >= workspace_.settings.max_outer_iter)
        return Status::max_iterations;
    return std::nullopt;
}

std::optional<Status> Solver::step(Action action) {
    const std::vector<ActionRange>& ranges = interface_of(kind_).actions;
    for (int a = 0; a < length(ranges); ++a) {
        if (!std::isfinite(action[a])) return step(neutral_action(kind_));
        action[a] = std::clamp(action[a], ranges[a].low, ranges[a].high);
    }
    return guarded([&] { return run_.planning ? try_updates(action) : advance(action); });
}

Features Solver::observe() const {
    Features features{};
    if (termination_) method_->observe(features);
    if (kind_ == MethodKind::two_loop) return features;
    features[kPlanning] = run_.planning;
    features[kWarm] = start_.warm || (start_.guess && start_.guess->from_warm_start);
    if (!termination_) return features;
    if (run_.start != StartKind::cold) features[kNovelty] = log_ratio(guess_.novelty + 0.01, 1.01);
    features[kUnsettled] = log_ratio(unsettled_ + 1, 1);
    features[kBlockCost] = blocks_.relative_cost(active_);
    return features;
}

Status Solver::steer(const Policy& policy, std::optional<Status> status, int most_steps) {
    while (!status) {
        if (workspace_.newton_steps >= most_steps) return Status::numerical_error;
        const double before = hooks_.time_policy ? workspace_.watchdog.seconds() : 0;
        const bool predicted = run_.start == StartKind::learned || run_.start == StartKind::both;
        const Policy& acting = predicted && policy.steering ? *policy.steering : policy;
        const Action action = acting.act(acting.layers.empty() ? Features{} : observe());
        if (hooks_.time_policy) policy_seconds_ += workspace_.watchdog.seconds() - before;
        status = step(action);
    }
    return *status;
}

Outcome Solver::solve(const Policy& policy, Start start, const Hooks& hooks) {
    const bool has_fallback =
        policy.method == MethodKind::predictor_corrector &&
        (start.warm || start.predictor || start.guess || !policy.is_hand_rule());
    Status status = steer(policy, reset(policy.method, std::move(start), hooks),
                          has_fallback ? kMostSteeredSteps : std::numeric_limits<int>::max());
    run_.fell_back = has_fallback && status == Status::numerical_error;
    if (run_.fell_back) {
        std::optional<Status> second = guarded([&] { return begin(true); });
        while (!second) second = step(neutral_action(kind_));
        status = *second;
    }
    return finish(status);
}

Outcome Solver::finish(Status status) {
    std::optional<Answer> answer;
    if (termination_) answer = termination_->conclude(status);
    if (termination_ && status == Status::solved && start_.warm)
        trail_.record(problem_, answer->point, run_.on_trail);
    if (termination_ && status == Status::solved &&
        workspace_.newton_steps > workspace_.block_steps) {
        // Where multipliers are not unique, they can grow from start to start until one is cold.
        if (run_.start == StartKind::cold && !run_.fell_back)
            cold_steps_ = workspace_.newton_steps;
        else if (cold_steps_ > 0)
            starts_.record(workspace_.newton_steps <= cold_steps_ + 1);
    }
    if (run_.by_updates) answer = Answer{updates_.point, updates_.assessment, std::nullopt};
    termination_.reset();
    awaits_action_ = false;
    hooks_.report = nullptr;
    if (!answer)
        answer = Answer{origin(problem_), assessor_.assess(origin(problem_)), std::nullopt};
    const int newton = workspace_.newton_steps, blocks = workspace_.block_steps;
    return {status,
            std::move(*answer),
            std::exchange(run_.by_updates, false) ? updates_.steps : newton,
            workspace_.kkt.factorizations,
            newton - blocks,
            blocks + updates_.steps,
            workspace_.kkt.work,
            run_.start,
            run_.fell_back};
}

Point Solver::iterate() const {
    if (!termination_) return start_.warm.value_or(origin(problem_));
    return presolve_.restore(workspace_.state.unscaled(workspace_.state.iterate), false);
}

}  // namespace qproxip
