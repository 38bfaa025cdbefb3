#include "termination.hpp"

#include "problem/last_digits.hpp"

namespace qproxip {
namespace {

// The model's residuals only estimate the caller's, so a near miss is checked as well.
constexpr double kWorthChecking = 2;
// A stalled solve is `solved_inaccurate` if it meets this absolute and relative tolerance.
constexpr double kInaccurate = 1e-6;
// Sums are not trusted to resolve less than this share of their largest term.
constexpr double kResolution = 1e-12;
// A residual makes progress when it falls below this share of its record.
constexpr double kProgress = 0.9;
// Diverging iterates are tried as rays once the rest of the problem is this small beside them.
constexpr double kNearlyRay = 1e-3;

}  // namespace

void Termination::begin_run(int patience) {
    records_.fill(kInfinity);
    patience_ = patience;
    idle_ = 0;
}

Answer Termination::answer_at(const Iterate& iterate) const {
    Point point = presolve_.restore(workspace_.state.unscaled(iterate), false);
    Optimality optimality = assess(problem_, point);
    const Settings& settings = workspace_.settings;
    const double tolerance = optimality.gap.tolerance(settings);
    const double unresolved = kResolution * optimality.gap.scale;
    if (!settings.paper_termination && tolerance < unresolved &&
        optimality.gap.value <= unresolved && optimality.primal.excess(settings) <= 1 &&
        optimality.dual.excess(settings) <= 1) {
        // The gap must then pass twice: as it really is, and as a caller would compute it.
        const double precise = close_gap(problem_, point, tolerance);
        optimality = assess(problem_, point);
        optimality.gap.value = larger(optimality.gap.value, precise);
    }
    return {std::move(point), optimality, std::nullopt};
}

bool Termination::is_solved(double excess) {
    const Settings& settings = workspace_.settings;
    const State& state = workspace_.state;
    const Optimality& estimate = state.progress.optimality;
    // Near the limits of doubles, the estimates are rounding noise and say nothing.
    const auto near = [&](const Residual& residual, double share) {
        return residual.value <=
               kWorthChecking * residual.tolerance(settings) + share * residual.scale;
    };
    if (excess > kWorthChecking &&
        !(near(estimate.primal, 16 * kRoundoff) && near(estimate.dual, 16 * kRoundoff) &&
          near(estimate.gap, kResolution)))
        return false;
    Answer answer = answer_at(state.iterate);
    const double true_excess = answer.optimality.excess(settings);
    if (!answer_ || true_excess < answer_->optimality.excess(settings)) answer_ = std::move(answer);
    return true_excess <= 1;
}

bool Termination::proves_primal_infeasible(const Iterate& last_step) {
    const State& state = workspace_.state;
    const Progress& now = state.progress;
    if (!(now.dual_leak * now.primal_size < -kNearlyRay * now.support) ||
        !(now.dual_leak < kNearlyRay * now.dual_size) ||
        now.optimality.primal.excess(workspace_.settings) <= 1)
        return false;
    const Vector x = presolve_.restore(state.unscaled(state.iterate), false).x;
    for (const Iterate* candidate : {&last_step, &state.iterate}) {
        Point ray = presolve_.restore(state.unscaled(*candidate), true);
        certificate_ = certify_primal_infeasible(problem_, std::move(ray.y), std::move(ray.z), x,
                                                 workspace_.settings);
        if (certificate_) return true;
    }
    return false;
}

bool Termination::proves_dual_infeasible(const Iterate& last_step) {
    const State& state = workspace_.state;
    const Progress& now = state.progress;
    if (!(std::abs(now.quadratic) + std::abs(now.support) < -kNearlyRay * now.linear) ||
        now.optimality.dual.excess(workspace_.settings) <= 1)
        return false;
    const Vector x = presolve_.restore(state.unscaled(state.iterate), false).x;
    for (const Iterate* candidate : {&last_step, &state.iterate}) {
        Point ray = presolve_.restore(state.unscaled(*candidate), true);
        certificate_ = certify_dual_infeasible(problem_, std::move(ray.x), x, workspace_.settings);
        if (certificate_) return true;
    }
    return false;
}

bool Termination::has_stalled(double excess) {
    const Settings& settings = workspace_.settings;
    const Progress& now = workspace_.state.progress;
    const Optimality& estimate = now.optimality;
    const double gap_in_model_units = std::abs(now.quadratic + now.linear + now.support);
    const double products = now.mu * workspace_.state.limits.count();
    // A measure counts only while it is too large itself or makes up part of the gap. It can go
    // on falling long after all else has stopped.
    const double notable = larger(1e-3 * gap_in_model_units,
                                  kRoundoff * (std::abs(now.quadratic) + std::abs(now.linear)));
    const auto counted = [&](double value, double in_gap, bool too_large) {
        return too_large || in_gap > notable ? value : kInfinity;
    };
    const double measures[] = {
        counted(now.primal, now.primal * now.dual_size, estimate.primal.excess(settings) > 1),
        counted(now.dual, now.dual * now.primal_size, estimate.dual.excess(settings) > 1),
        counted(now.mu, products, false), excess};
    // While the primal residual falls, the others may climb far and then need time to come back.
    if (measures[0] < kProgress * records_[0])
        for (int i : {1, 2})
            if (measures[i] < kInfinity) records_[i] = larger(records_[i], measures[i]);
    ++idle_;
    for (int i = 0; i < length(records_); ++i)
        if (measures[i] < kProgress * records_[i]) records_[i] = measures[i], idle_ = 0;
    return idle_ > patience_ || !std::isfinite(gap_in_model_units + now.mu);
}

std::optional<Status> Termination::check(const Iterate& last_step) {
    const State& state = workspace_.state;
    const double excess = state.progress.optimality.excess(workspace_.settings);
    if (is_solved(excess)) return Status::solved;
    if (excess < best_excess_) best_excess_ = excess, best_ = state.iterate;
    if (proves_primal_infeasible(last_step)) return Status::primal_infeasible;
    if (proves_dual_infeasible(last_step)) return Status::dual_infeasible;
    if (workspace_.newton_steps >= workspace_.settings.max_iter) return Status::max_iterations;
    if (has_stalled(excess)) return Status::numerical_error;
    workspace_.watchdog.check();
    return std::nullopt;
}

std::optional<Answer> Termination::conclude(Status& status) {
    const Settings& settings = workspace_.settings;
    if (status != Status::solved && best_excess_ < kInfinity) {
        Answer best = answer_at(best_);
        if (!answer_ || best.optimality.excess(settings) < answer_->optimality.excess(settings))
            answer_ = std::move(best);
    }
    if (!answer_ && certificate_) answer_ = answer_at(workspace_.state.iterate);
    if (!answer_) return std::nullopt;
    answer_->certificate = std::move(certificate_);
    Settings loose = settings;
    loose.eps_abs = larger(settings.eps_abs, kInaccurate);
    loose.eps_rel = larger(settings.eps_rel, kInaccurate);
    if (status == Status::numerical_error && answer_->optimality.excess(loose) <= 1)
        status = Status::solved_inaccurate;
    if (!answer_->certificate && answer_->optimality.excess(settings) <= 1) status = Status::solved;
    return std::move(answer_);
}

}  // namespace qproxip
