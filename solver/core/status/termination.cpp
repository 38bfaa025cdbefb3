#include "status/termination.hpp"

#include <utility>

#include "status/open_ray.hpp"

namespace qproxip {
namespace {

// The model's residuals only estimate the caller's, so a near miss is checked as well.
constexpr double kWorthChecking = 2;
// A stalled solve is `solved_inaccurate` if it meets this absolute and relative tolerance.
constexpr double kInaccurate = 1e-6;
// A residual of the model may be rounding alone once it is this small beside the iterate.
constexpr double kResolution = 1e-13;
// Errors that could all be rounding are taken for that once a step fails to cut them by this
// factor.
constexpr double kRealGain = 2;
// A reduced model that is solved to this share of the tolerances gets this many steps in a row
// without such a gain.
constexpr double kWellSolved = 0.01;
constexpr int kMostIdleChecks = 3;
// A stalled run whose relative residuals and gap are all below this is worth going on with.
constexpr double kNearlyOptimal = 1e-5;
// The search for an open ray costs less than a step, which only a longer run does not notice.
constexpr int kUsualSteps = 15;
// Diverging iterates are tried as rays once the rest of the problem is this small beside them.
constexpr double kNearlyRay = 1e-3;

// From the model's residuals alone.
Assessment estimate(const Optimality& optimality, const Settings& settings) {
    return {optimality, optimality.primal.excess(settings), optimality.dual.excess(settings),
            optimality.excess(settings), kInfinity};
}

bool multipliers_diverge(const Progress& now) {
    return now.dual_leak * now.primal_size < -kNearlyRay * now.support &&
           now.dual_leak < kNearlyRay * now.dual_size;
}

bool variables_diverge(const Progress& now) {
    return std::abs(now.quadratic) + std::abs(now.support) < -kNearlyRay * now.linear;
}

}  // namespace

std::optional<Status> Termination::check_iterate(const Iterate& last_step) {
    const Verdict verdict = check_optimality();
    if (verdict.status) return verdict.status;
    if (auto status = check_certificates(last_step)) return status;
    if (auto status = check_limits()) return status;
    if (!stall_watch_.has_stalled(workspace_.state, verdict.assessment)) return std::nullopt;
    return excess_at_rounding_ < kInfinity ? Status::solved_inaccurate : Status::numerical_error;
}

std::optional<Status> Termination::check_presolve() {
    const std::optional<Point> ray = stages_.conflict();
    if (!ray) return std::nullopt;
    certificate_ = certify(problem_, true, *ray, ray->x, workspace_.units, workspace_.settings);
    if (!certificate_) return std::nullopt;
    workspace_.state.move_to(nullptr, workspace_.kkt);
    return Status::primal_infeasible;
}

std::optional<Status> Termination::check_point() {
    const Verdict verdict = check_optimality();
    return verdict.status ? verdict.status : check_limits();
}

Termination::Verdict Termination::check_optimality() {
    const State& state = workspace_.state;
    if (!is_worth_assessing()) {
        const Assessment estimated = estimate(state.progress.optimality, workspace_.settings);
        if (estimated.excess() < best_estimate_) {
            best_estimate_ = estimated.excess();
            state.copy_point(best_estimated_);
        }
        return {std::nullopt, estimated};
    }
    // This point supersedes a worse estimate.
    if (state.progress.optimality.excess(workspace_.settings) < best_estimate_)
        best_estimate_ = kInfinity;
    const double model_excess = state.progress.optimality.excess(workspace_.settings);
    solved_model_ |= model_excess <= 1;
    Answer answer = answer_at(state.iterate);
    const Assessment assessment = answer.assessment;
    if (assessment.passes(workspace_.settings)) {
        best_assessed_ = std::move(answer);
        return {Status::solved, assessment};
    }
    const bool is_gain =
        !best_assessed_ || kRealGain * assessment.excess() < best_assessed_->assessment.excess();
    // A point that passes only by its rounding is kept, in case no better one comes.
    keep_if_best(std::move(answer));
    if (!(assessment.beyond_rounding <= 1)) {
        // A run that has solved its reduced model leaves what is still missing to the whole one.
        const bool is_idle = stages_.reduction() && model_excess <= kWellSolved && !is_gain;
        idle_checks_ = is_idle ? idle_checks_ + 1 : 0;
        const bool is_spent = idle_checks_ >= kMostIdleChecks;
        return {is_spent ? std::optional(Status::numerical_error) : std::nullopt, assessment};
    }
    const double excess =
        larger(assessment.excess(), assessment.optimality.excess(workspace_.settings));
    const bool gaining = kRealGain * excess < std::exchange(excess_at_rounding_, excess);
    if (gaining && !assessment.is_doubtful()) return {std::nullopt, assessment};
    return {Status::solved_inaccurate, assessment};
}

std::optional<Status> Termination::check_certificates(const Iterate& last_step) {
    const Progress& now = workspace_.state.progress;
    if (multipliers_diverge(now)) certificate_ = find_certificate(true, last_step);
    if (certificate_) return Status::primal_infeasible;
    if (variables_diverge(now)) certificate_ = find_certificate(false, last_step);
    if (certificate_) return Status::dual_infeasible;
    return workspace_.tally.newton_steps >= kUsualSteps ? check_open_ray() : std::nullopt;
}

std::optional<Status> Termination::check_limits() {
    if (workspace_.tally.newton_steps >= workspace_.settings.max_iter)
        return Status::max_iterations;
    workspace_.watchdog.check();
    return std::nullopt;
}

// An assessment on the caller's data costs about a step, so it waits until it might succeed.
bool Termination::is_worth_assessing() const {
    const Settings& settings = workspace_.settings;
    const State& state = workspace_.state;
    const Progress& now = state.progress;
    const Optimality& estimated = now.optimality;
    if (estimated.excess(settings) <= kWorthChecking) return true;

    const auto is_near = [&](const Residual& residual, double in_model, double size) {
        return residual.excess(settings) <= kWorthChecking || in_model <= kResolution * size;
    };
    const double x = now.primal_size;
    const double y = now.dual_size + now.curvature * x;
    const double products = now.mu * state.limits.count();
    const double gap_tolerance = estimated.gap.tolerance(settings) * state.cost();
    return is_near(estimated.primal, now.primal, x) && is_near(estimated.dual, now.dual, y) &&
           (products <= gap_tolerance / 2 || is_near(estimated.gap, products, x * y));
}

Answer Termination::answer_at(const Iterate& iterate) const {
    const Timed timed = workspace_.timed(Chore::checking);
    Point point = stages_.restore(workspace_.state.unscaled(iterate), false);
    hold_within_bounds(problem_, point.x);
    const Assessment assessment = assessor_.assess(point, workspace_.units, &workspace_.team);
    const cost_model::ProblemSize size = size_of(problem_);
    workspace_.tally.work +=
        cost_model::change_of_coordinates(size.size()) + cost_model::assessment(size);
    workspace_.tally.work += stages_.undoing_work();
    return {std::move(point), assessment, std::nullopt};
}

void Termination::keep_if_best(Answer answer) {
    if (answer.assessment.optimality.gap.value == kInfinity) return;
    if (!best_assessed_ || answer.assessment.excess() < best_assessed_->assessment.excess())
        best_assessed_ = std::move(answer);
}

// Both the last step and the iterate itself tend to a ray.
std::optional<Point> Termination::find_certificate(bool primal, const Iterate& last_step) const {
    const Timed timed = workspace_.timed(Chore::checking);
    const State& state = workspace_.state;
    const Vector x = stages_.restore(state.unscaled(state.iterate), false).x;
    for (const Iterate* candidate : {&last_step, &state.iterate}) {
        const Point ray = stages_.restore(state.unscaled(*candidate), true);
        if (auto proof = certify(problem_, primal, ray, x, workspace_.units, workspace_.settings))
            return proof;
    }
    return std::nullopt;
}

bool Termination::is_nearly_solved(const Point& point) const {
    Settings loose = workspace_.settings;
    loose.eps_abs = larger(loose.eps_abs, kInaccurate);
    loose.eps_rel = larger(loose.eps_rel, kInaccurate);
    return Assessor(problem_, loose).assess(point, workspace_.units).beyond_rounding <= 1;
}

void Termination::assess_best_estimate() {
    if (best_estimate_ < kInfinity) keep_if_best(answer_at(best_estimated_));
}

std::optional<Point> Termination::nearly_optimal_point() {
    assess_best_estimate();
    if (!best_assessed_ || best_assessed_->assessment.is_doubtful()) return std::nullopt;
    const Optimality& best = best_assessed_->assessment.optimality;
    const double error =
        std::max({best.primal.relative(), best.dual.relative(), best.gap.relative()});
    // Undoing a reduction can multiply the errors of a point that is as good as any.
    const bool missed_on_the_way_back = stages_.reduction() && solved_model_ && error < kInfinity;
    if (!(error <= kNearlyOptimal) && !missed_on_the_way_back) return std::nullopt;
    return best_assessed_->point;
}

void Termination::leave_model() {
    assess_best_estimate();
    best_estimated_ = {};
    best_estimate_ = excess_at_rounding_ = kInfinity;
    solved_model_ = false;
    if (best_assessed_ && best_assessed_->assessment.is_doubtful()) best_assessed_.reset();
}

bool Termination::holds_solution() const {
    return best_assessed_ && best_assessed_->assessment.excess() <= 1 &&
           !best_assessed_->assessment.is_doubtful();
}

// Gives the status that such a ray calls for, if there is one.
std::optional<Status> Termination::check_open_ray() {
    if (std::exchange(sought_open_ray_, true)) return std::nullopt;
    const Timed timed = workspace_.timed(Chore::checking);
    workspace_.tally.work += cost_model::assessment(size_of(problem_));
    std::optional<Vector> ray = find_open_ray(problem_);
    if (!ray) return std::nullopt;
    has_vast_ray_ = !all_finite(*ray);
    certificate_ = certify(problem_, false, {std::move(*ray), {}, {}, {}},
                           Vector(problem_.q.size()), workspace_.units, workspace_.settings);
    if (!certificate_) return std::nullopt;
    return Status::dual_infeasible;
}

Conclusion Termination::conclude(Status status) {
    if (status != Status::solved) assess_best_estimate();
    if (!best_assessed_ && certificate_) keep_if_best(answer_at(workspace_.state.iterate));
    const bool is_solved = holds_solution();
    const bool has_stopped =
        status == Status::numerical_error || status == Status::solved_inaccurate;
    const bool may_have_ray = is_solved ? best_assessed_->assessment.has_open_cost : has_stopped;
    if (!certificate_ && may_have_ray) status = check_open_ray().value_or(status);
    if (!certificate_ && has_vast_ray_) status = Status::numerical_error;

    Answer answer = std::move(best_assessed_).value_or(Answer{});
    answer.certificate = std::move(certificate_);
    if (answer.certificate || has_vast_ray_ || answer.point.x.empty())
        return {status, std::move(answer)};
    if (is_solved) return {Status::solved, std::move(answer)};
    if (status == Status::numerical_error && is_nearly_solved(answer.point))
        return {Status::solved_inaccurate, std::move(answer)};
    return {status, std::move(answer)};
}

}  // namespace qproxip
