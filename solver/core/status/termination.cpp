#include "status/termination.hpp"

namespace qproxip {
namespace {

// The model's residuals only estimate the caller's, so a near miss is checked as well.
constexpr double kWorthChecking = 2;
// A stalled solve is `solved_inaccurate` if it meets this absolute and relative tolerance.
constexpr double kInaccurate = 1e-6;
// A residual of the model may be rounding alone once it is this small beside the iterate.
constexpr double kResolution = 1e-13;
// Where only rounding is left, so many more iterates get the chance to round favourably.
constexpr int kTriesAtRounding = 30;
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
    const Assessment assessment = assessor_.assess(point, workspace_.units);
    return {std::move(point), assessment, std::nullopt};
}

bool Termination::is_worth_assessing() const {
    const Settings& settings = workspace_.settings;
    const Progress& now = workspace_.state.progress;
    const Optimality& estimate = now.optimality;
    const double x = now.primal_size, y = now.dual_size + now.curvature * x;
    const auto near = [&](const Residual& residual, double in_model, double size) {
        return residual.excess(settings) <= kWorthChecking || in_model <= kResolution * size;
    };
    const double products = now.mu * workspace_.state.limits.count();
    const double tolerance = estimate.gap.tolerance(settings) * workspace_.state.cost();
    return estimate.excess(settings) <= kWorthChecking ||
           (near(estimate.primal, now.primal, x) && near(estimate.dual, now.dual, y) &&
            (products <= tolerance / 2 || near(estimate.gap, products, x * y)));
}

bool Termination::proves(bool primal, const Iterate& last_step) {
    const State& state = workspace_.state;
    const Progress& now = state.progress;
    const bool nearly_ray =
        primal ? now.dual_leak * now.primal_size < -kNearlyRay * now.support &&
                     now.dual_leak < kNearlyRay * now.dual_size
               : std::abs(now.quadratic) + std::abs(now.support) < -kNearlyRay * now.linear;
    if (!nearly_ray) return false;
    const Vector x = presolve_.restore(state.unscaled(state.iterate), false).x;
    for (const Iterate* candidate : {&last_step, &state.iterate}) {
        const Point ray = presolve_.restore(state.unscaled(*candidate), true);
        certificate_ = certify(problem_, primal, ray, x, workspace_.units, workspace_.settings);
        if (certificate_) return true;
    }
    return false;
}

bool Termination::has_stalled(const Assessment& excess) {
    const Progress& now = workspace_.state.progress;
    const double gap_in_model_units = std::abs(now.quadratic + now.linear + now.support);
    const double products = now.mu * workspace_.state.limits.count();
    // A measure counts only while it is too large itself or makes up part of the gap. It can go
    // on falling long after all else has stopped.
    const double notable = larger(1e-3 * gap_in_model_units,
                                  kRoundoff * (std::abs(now.quadratic) + std::abs(now.linear)));
    const auto counted = [&](double value, double in_gap, bool too_large) {
        return too_large || in_gap > notable ? value : kInfinity;
    };
    const double measures[] = {counted(now.primal, now.primal * now.dual_size, excess.primal > 1),
                               counted(now.dual, now.dual * now.primal_size, excess.dual > 1),
                               counted(now.mu, products, false), excess.excess()};
    // While the primal residual falls, the others may climb far and then need time to come back.
    if (measures[0] < kProgress * records_[0])
        for (int i : {1, 2})
            if (measures[i] < kInfinity) records_[i] = larger(records_[i], measures[i]);
    ++idle_;
    for (int i = 0; i < length(records_); ++i)
        if (measures[i] < kProgress * records_[i]) records_[i] = measures[i], idle_ = 0;
    return idle_ > patience_ || !std::isfinite(gap_in_model_units + now.mu);
}

std::optional<Status> Termination::check_point(const Iterate* last_step) {
    const State& state = workspace_.state;
    const Settings& settings = workspace_.settings;
    const Optimality& estimate = state.progress.optimality;
    Assessment& now = now_ = {estimate, estimate.primal.excess(settings),
                              estimate.dual.excess(settings), estimate.excess(settings), kInfinity};
    if (is_worth_assessing()) {
        Answer answer = answer_at(state.iterate);
        now = answer.assessment;
        // A point that passes only by its rounding is kept, in case no better one comes.
        if (larger(now.excess(), now.optimality.excess(settings)) <= 1 && !now.may_be_ray) {
            answer_ = std::move(answer);
            return Status::solved;
        }
        if (!answer_ || now.excess() < answer_->assessment.excess()) answer_ = std::move(answer);
        if (now.beyond_rounding <= 1 && (now.may_be_ray || ++at_rounding_ > kTriesAtRounding))
            return Status::solved_inaccurate;
    } else if (now.excess() < best_excess_) {
        best_excess_ = now.excess(), best_ = state.iterate;
    }
    if (last_step && proves(true, *last_step)) return Status::primal_infeasible;
    if (last_step && proves(false, *last_step)) return Status::dual_infeasible;
    if (workspace_.newton_steps >= workspace_.settings.max_iter) return Status::max_iterations;
    workspace_.watchdog.check();
    return std::nullopt;
}

std::optional<Status> Termination::check(const Iterate& last_step) {
    if (auto status = check_point(&last_step)) return status;
    if (has_stalled(now_) && !(at_rounding_ && now_.beyond_rounding <= 1))
        return at_rounding_ ? Status::solved_inaccurate : Status::numerical_error;
    return std::nullopt;
}

std::optional<Answer> Termination::conclude(Status& status) {
    const Settings& settings = workspace_.settings;
    if (status != Status::solved && best_excess_ < kInfinity) {
        Answer best = answer_at(best_);
        if (!answer_ || best.assessment.excess() < answer_->assessment.excess())
            answer_ = std::move(best);
    }
    if (!answer_ && certificate_) answer_ = answer_at(workspace_.state.iterate);
    if (!answer_) return std::nullopt;
    answer_->certificate = std::move(certificate_);
    Settings loose = settings;
    loose.eps_abs = larger(settings.eps_abs, kInaccurate);
    loose.eps_rel = larger(settings.eps_rel, kInaccurate);
    const Assessment& found = answer_->assessment;
    if (status == Status::numerical_error &&
        Assessor(problem_, loose).assess(answer_->point, workspace_.units).beyond_rounding <= 1)
        status = Status::solved_inaccurate;
    if (!answer_->certificate && found.excess() <= 1 && !found.may_be_ray) status = Status::solved;
    return std::move(answer_);
}

}  // namespace qproxip
