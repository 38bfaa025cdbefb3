#include "interior/predictor_corrector.hpp"

#include "interior/recentring.hpp"
#include "interior/step_length.hpp"

namespace qproxip {
namespace {

// A solve may err by this share of a harmless residual. It has failed if it errs by all of it.
constexpr double kAllowedError = 1e-2;
constexpr double kFailedSolve = 1 / kAllowedError;
constexpr int kMostRefactorizations = 3;
// An error this far below what is allowed cannot grow to matter within one iteration.
constexpr double kTrustedError = 1e-5;
// Errors grow about as 1 / mu^2. While mu falls slowly, they are measured again only after so many
// steps, or once they may have reached this share of what is allowed.
constexpr double kSlowFall = 30;
constexpr int kMostUncheckedSteps = 8;
constexpr double kSuspectError = 0.1;

// Products below this share of the gap's tolerance gain nothing and ruin the conditioning.
constexpr double kUsefulGap = 0.05;
// If the solve goes on all the same, some entry needs smaller ones.
constexpr double kTightening = 0.1;

constexpr double kBandWidth = 10;
constexpr double kLongEnough = 0.95;
constexpr double kUsefulGain = 0.05;

constexpr int kMostDualLag = 4;

// A slow run adds correctors, and can then aim a little lower. These were tuned on generated years
// and on the planning models.
constexpr double kSlowCorrectors = 2;
constexpr double kSlowCentring = 0.6;
// Once a run is stuck, its products are lifted to this share of mu.
constexpr double kLiftedShare = 0.3;
// A lift at every step would keep mu from falling fast, so a policy's small actions ask for none.
constexpr double kLeastRecentring = 0.5;
// From there to the largest action, the share of mu that is asked for grows from this one.
constexpr double kLeastAskedShare = 0.1;
constexpr double kDecadesPerAction = 6;
// The second-order term of a predictor that is shorter than this would drive x away.
constexpr double kShortPredictor = 0.1;

// Most problems are solved within this many steps, before their multipliers have had time to drift.
constexpr int kLongRun = 10;
// The factor by which a step may shrink multipliers that are not needed: this much for each step so
// far, up to the most. More at first costs Netlib's LPs 4% more steps, and less later leaves models
// with large penalties short of their tolerance.
constexpr double kShrinkingPerStep = 0.25;
constexpr double kMostShrinking = 10;
// The products stay at this share of what the residuals add to the gap.
constexpr double kResidualShare = 0.03;
// After this many steps, a QP's dual residual gets no further part from unequal step lengths.
constexpr int kMostUnequalSteps = 20;

// s z - target + weight * ds dz
QPROXIP_SIMD void aim_at(const Section& section, double target, const Iterate& at,
                         const Iterate& step, double weight, double* residual) {
    const double *s = at.s.data(), *z = at.z.data(), *ds = step.s.data(), *dz = step.z.data();
    const int end = section.end_limit;
#pragma omp simd
    for (int k = section.first_limit; k < end; ++k)
        residual[k] = s[k] * z[k] - target + weight * ds[k] * dz[k];
}

// Gondzio's corrector: pulls the products of a longer step back into a band around the target.
QPROXIP_SIMD void aim_at_band(const Section& section, double target, const Iterate& at,
                              const Iterate& step, double primal, double dual, const double* before,
                              double* residual) {
    const double *s = at.s.data(), *z = at.z.data(), *ds = step.s.data(), *dz = step.z.data();
    const double low = target / kBandWidth, high = target * kBandWidth;
    const int end = section.end_limit;
#pragma omp simd
    for (int k = section.first_limit; k < end; ++k) {
        const double product = (s[k] + primal * ds[k]) * (z[k] + dual * dz[k]);
        residual[k] = before[k] - larger(smaller(larger(product, low), high) - product, -high);
    }
}

// What gains on short runs can keep a long one crawling: a lower target, a narrower margin and
// weaker guards. A run that has crawled takes less of each for good, or it would crawl again.
Action tempered(Action action, double wariness) {
    const double trust = 1 - wariness;
    if (action[kCentring] < 0) action[kCentring] *= trust;
    if (action[kBoundary] > 0) action[kBoundary] *= trust;
    if (action[kRecentre] < 0) action[kRecentre] *= trust;
    return action;
}

}  // namespace

void PredictorCorrector::begin_attempt() {
    workspace_.newton.allocate(direction_);
    complementarity_.resize(workspace_.state.limits.count());
    attempt_ = {};
}

void PredictorCorrector::allocate_scratch() {
    workspace_.newton.allocate(trial_);
    trial_complementarity_.resize(workspace_.state.limits.count());
}

void PredictorCorrector::start_cold() {
    begin_attempt();
    attempt_.cold = true;
    allocate_scratch();
    cold_start_.estimate(workspace_, direction_, trial_);
    cold_start_.place(workspace_.state, {});
    measure_start();
}

void PredictorCorrector::start_guided(GuidedStart guide) {
    begin_attempt();
    guide.place(workspace_.state, 1);
    attempt_.guide = std::move(guide);
    measure_start();
}

void PredictorCorrector::start_at_iterate() {
    begin_attempt();
    measure_start();
}

void PredictorCorrector::place_start(const Action& action) {
    State& state = workspace_.state;
    attempt_.starting = false;
    if (attempt_.guide && action[kStartDistance] != 0) {
        attempt_.guide->place(state, decades(2 * action[kStartDistance]));
        measure_start();
    }
    if (attempt_.cold && action != Action{}) {
        const Placement placement{decades(2 * action[kStartPrimal]),
                                  decades(2 * action[kStartDual]), 2 * action[kStartReflection],
                                  action[kStartEvenness]};
        cold_start_.pull(state, trial_, action[kStartPull] * std::abs(action[kStartPull]));
        cold_start_.place(state, placement);
        measure_start();
    }
    cold_start_.release();
}

void PredictorCorrector::measure_start() {
    workspace_.state.measure(workspace_.kkt);
    attempt_.first_mu = attempt_.previous_mu = attempt_.affine_mu = workspace_.state.progress.mu;
    attempt_.first_size = workspace_.state.progress.primal_size;
}

void PredictorCorrector::prepare() {
    const Progress& now = workspace_.state.progress;
    const auto [dual, primal] = harmless_residuals(workspace_.state, is_long_run());
    attempt_.tolerance = {kAllowedError * dual + 0.1 * kRoundoff * now.dual_size,
                          kAllowedError * primal + 0.1 * kRoundoff * now.primal_size};
    predict();
}

void PredictorCorrector::advance(const Action& asked) {
    State& state = workspace_.state;
    const Action action = tempered(asked, attempt_.pace.wariness());
    find_direction(action);
    attempt_.taken = step_lengths(action);
    attempt_.pace.record(attempt_.taken);
    attempt_.previous_mu = state.progress.mu;
    const double dual_before = state.progress.dual;
    move(state, direction_.step, attempt_.taken.primal, attempt_.taken.dual);
    recentre(action[kRecentre]);
    ++workspace_.tally.newton_steps;
    ++attempt_.steps;
    state.measure(workspace_.kkt);
    watch_dual_residual(dual_before);
    const Deltas factors{decades(action[kDeltaX]), decades(action[kDeltaY]),
                         decades(action[kDeltaZ])};
    attempt_.regularization.adapt(state, direction_.step, factors, is_long_run(),
                                  workspace_.settings);
}

// The hand rule lifts the smallest products when the run is stuck. A policy can do so at any step,
// and further, or can keep the hand rule from it.
void PredictorCorrector::recentre(double action) {
    const bool is_stuck = attempt_.pace.crawl() == 1 && action > -1;
    const double wish = action - kLeastRecentring;
    if (!is_stuck && wish <= 0) return;
    const double share = wish > 0 ? kLeastAskedShare * decades(kDecadesPerAction * wish) : 0;
    State& state = workspace_.state;
    lift_products(state, larger(share, is_stuck ? kLiftedShare : 0) * state.progress.mu);
    workspace_.kkt.charge(cost_model::recentring(state.limits.count()));
    if (is_stuck) attempt_.pace.record_lift();
}

Aim PredictorCorrector::aim(const Vector& complementarity) const {
    return {workspace_.state.residuals, complementarity, attempt_.relaxation};
}

Kkt::Refinement PredictorCorrector::refine() {
    return workspace_.newton.refine(aim(complementarity_), attempt_.tolerance, direction_);
}

bool PredictorCorrector::is_long_run() const { return attempt_.steps >= kLongRun; }

// Many models have limits that hold with equality at every feasible point. Such a limit's slack is
// no more than the primal residual, so its multiplier z is mu over that residual, and grows without
// bound if the residual falls faster than mu. With the limit moved outwards by k * target / z, z
// tends to a k-th of itself. Every limit moves by what does that to the largest multiplier, which
// falls until it is a needed one.
double PredictorCorrector::relaxation(double target) const {
    if (!is_long_run()) return 0;
    const double shrinking = smaller(kShrinkingPerStep * attempt_.steps, kMostShrinking);
    return shrinking * target / (workspace_.state.progress.dual_size + kTiny);
}

// Where the residuals make up most of the gap, x may still have far to go. With mu far below them,
// it would be caught at the boundary on the way.
double PredictorCorrector::least_target() const {
    if (!is_long_run()) return 0;
    const Progress& now = workspace_.state.progress;
    const double gap = now.quadratic + now.linear + now.support;
    const double rounding = kRoundoff * now.curvature * now.primal_size * now.primal_size *
                            workspace_.state.model->variables;
    const int limits = workspace_.state.limits.count();
    return kResidualShare * (std::abs(gap - limits * now.mu) - rounding) / limits;
}

void PredictorCorrector::predict() {
    const State& state = workspace_.state;
    Newton& newton = workspace_.newton;
    const auto write = [&](const Section& section) {
        aim_at(section, 0, state.iterate, state.iterate, 0, complementarity_.data());
    };
    attempt_.relaxation = 0;
    for (int again = 0;; ++again) {
        newton.factor(attempt_.regularization.deltas());
        newton.solve(aim(complementarity_), direction_, std::cref(write));
        if (!attempt_.careful || refine().error <= kFailedSolve || again == kMostRefactorizations ||
            !attempt_.regularization.strengthen())
            break;
    }
    attempt_.affine = full_lengths(direction_);
    attempt_.affine_mu =
        mean_product(state, direction_.step, attempt_.affine.primal, attempt_.affine.dual);
}

bool PredictorCorrector::is_check_due() const {
    if (attempt_.checked_mu == 0) return true;
    const int since = attempt_.steps - attempt_.checked_step;
    if (since == 1 && attempt_.solve_error < kTrustedError) return false;
    const double fall = attempt_.checked_mu / workspace_.state.progress.mu;
    const bool is_slow = fall < kSlowFall && attempt_.pace.slowness() > 0;
    const bool is_far_off = attempt_.solve_error * fall * fall < kSuspectError;
    return !(is_slow && is_far_off && since < kMostUncheckedSteps);
}

// The system is linear, so it is enough to check and refine the last of an iteration's solves.
void PredictorCorrector::find_direction(const Action& action) {
    correct(action);
    if (!is_check_due()) return;
    attempt_.checked_step = attempt_.steps;
    attempt_.checked_mu = workspace_.state.progress.mu;
    Kkt::Refinement refinement = refine();
    if (!attempt_.careful && refinement.error > kFailedSolve &&
        attempt_.regularization.strengthen()) {
        attempt_.careful = true;
        predict();
        correct(action);
        refinement = refine();
    }
    attempt_.solve_error = refinement.first_error;
    attempt_.careful = attempt_.solve_error > kFailedSolve;
}

// Mehrotra's share of mu to aim at.
double PredictorCorrector::centring() const {
    const double fall = std::clamp(attempt_.affine_mu / workspace_.state.progress.mu, 0.0, 1.0);
    return fall * fall * fall;
}

double PredictorCorrector::choose_target(const Action& action) {
    const State& state = workspace_.state;
    const double mu = state.progress.mu;
    const Residual& gap = state.progress.optimality.gap;
    const double beside_objective =
        own_tolerance(workspace_.settings) *
        (workspace_.units.objective + std::abs(state.progress.optimality.objective));
    const double wanted_gap = larger(smaller(gap.tolerance(workspace_.settings), beside_objective),
                                     0.01 * kRoundoff * gap.scale);
    double useful =
        kUsefulGap * attempt_.tightening * wanted_gap * state.cost() / state.limits.count();
    if (mu < 2 * useful) {
        attempt_.tightening *= kTightening;
        // A long run's limits are relaxed by a share of mu, so a step at the same mu gains nothing.
        if (is_long_run()) useful *= kTightening;
    }

    // A crawl takes back whatever would aim below Mehrotra's rule, unless the policy says not to.
    const double crawl = attempt_.pace.crawl() * smaller(1 + action[kRecentre], 1);
    const double wished =
        blend(1, kSlowCentring, attempt_.pace.slowness()) * decades(1.5 * action[kCentring]);
    const double factor = larger(wished, blend(wished, 1, crawl));
    return smaller(std::max({centring() * factor * mu, useful, least_target()}), mu);
}

double PredictorCorrector::second_order_weight(const Action& action) const {
    const double length = smaller(attempt_.affine.primal, attempt_.affine.dual);
    const double trust = smaller(length / kShortPredictor, 1);
    return (1 + action[kSecondOrder]) * blend(1, trust, attempt_.pace.slowness());
}

void PredictorCorrector::correct(const Action& action) {
    const State& state = workspace_.state;
    attempt_.corrector_gain = 0;
    if (state.limits.count() == 0) return;
    const double target = choose_target(action);
    const double weight = second_order_weight(action);
    const auto write = [&](const Section& section) {
        aim_at(section, target, state.iterate, direction_.step, weight, complementarity_.data());
    };
    attempt_.relaxation = relaxation(larger(target, centring() * state.progress.mu));
    workspace_.newton.solve(aim(complementarity_), direction_, std::cref(write));

    const double usual =
        cost_model::usual_correctors(workspace_.kkt.cost().factor, workspace_.newton.solve_cost());
    const double more = kSlowCorrectors * attempt_.pace.slowness() + 3 * action[kCorrectors];
    int budget = static_cast<int>(usual + more);
    while (budget-- > 0 && improve_centrality(target)) continue;
}

// Returns whether another corrector is likely to gain too.
bool PredictorCorrector::improve_centrality(double target) {
    const State& state = workspace_.state;
    const Lengths before = full_lengths(direction_);
    if (smaller(before.primal, before.dual) > kLongEnough) return false;
    if (trial_.step.s.size() != direction_.step.s.size() ||
        trial_.step.point.size() != direction_.step.point.size())
        allocate_scratch();
    const auto longer = [](double step) { return smaller(1.5 * step + 0.2, 1); };
    const auto write = [&](const Section& section) {
        aim_at_band(section, target, state.iterate, direction_.step, longer(before.primal),
                    longer(before.dual), complementarity_.data(), trial_complementarity_.data());
    };
    workspace_.newton.solve(aim(trial_complementarity_), trial_, std::cref(write));
    const Lengths after = full_lengths(trial_);
    const double sum = before.primal + before.dual, gain = after.primal + after.dual - sum;
    if (!(gain >= 0)) return false;
    std::swap(direction_, trial_);
    complementarity_.swap(trial_complementarity_);
    attempt_.corrector_gain += gain;
    return gain > kUsefulGain * smaller(sum, 2 - sum);
}

Lengths PredictorCorrector::step_lengths(const Action& action) const {
    Lengths lengths = lengths_inside(workspace_.state, direction_, attempt_.pace.slowness(),
                                     decades(-1.5 * action[kBoundary]));
    const bool long_qp =
        attempt_.steps >= kMostUnequalSteps && workspace_.state.progress.quadratic > 0;
    if (long_qp || attempt_.dual_lagging >= kMostDualLag)
        lengths.primal = lengths.dual = smaller(lengths.primal, lengths.dual);
    return lengths;
}

// Unequal step lengths save iterations, but leave their difference times P dx in the dual
// residual. They end once that residual outweighs the rest of the gap and long steps fail to cut
// it.
void PredictorCorrector::watch_dual_residual(double before) {
    const Progress& now = workspace_.state.progress;
    const double rest = now.mu * workspace_.state.limits.count() + now.primal * now.dual_size;
    if (now.quadratic > 0 && now.dual * now.primal_size > 10 * rest)
        attempt_.dual_lagging += now.dual > 0.7 * before && attempt_.taken.dual > 0.5;
    else
        attempt_.dual_lagging = 0;
}

}  // namespace qproxip
