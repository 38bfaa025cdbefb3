#include "method/predictor_corrector.hpp"

#include <cstdio>

#include "tune.hpp"

namespace qproxip {
namespace {

enum ActionIndex {
    kCentring,
    kBoundary,
    kDeltaX,
    kDeltaY,
    kDeltaZ,
    kCorrectors,
    kStartPrimal,
    kStartDual,
    kSecondOrder,
};

constexpr double kTiny = 1e-100;

double decades(double exponent) { return exponent == 0 ? 1 : std::exp(M_LN10 * exponent); }

float log_ratio(double value, double reference) {
    const double ratio = (value + kTiny) / (reference + kTiny);
    return std::log(static_cast<float>(smaller(larger(ratio, 1e-20), 1e20))) * float{M_LOG10E};
}

QPROXIP_SIMD double mean_product(const Iterate& at, const Iterate& step, double primal,
                                 double dual) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int k = 0; k < length(at.s); ++k)
        sum += (at.s[k] + primal * step.s[k]) * (at.z[k] + dual * step.z[k]);
    return sum / std::max(length(at.s), 1);
}

// s z - target + weight * ds dz
QPROXIP_SIMD void aim_at(double target, const Iterate& at, const Iterate& step, double weight,
                         Vector& residual) {
#pragma omp simd
    for (int k = 0; k < length(residual); ++k)
        residual[k] = at.s[k] * at.z[k] - target + weight * step.s[k] * step.z[k];
}

// Gondzio's corrector: pulls the products of a longer step back into a band around the target.
QPROXIP_SIMD void aim_at_band(double target, const Iterate& at, const Iterate& step, double primal,
                              double dual, const Vector& before, Vector& residual) {
    const double low = TUNE(low, 0.1) * target, high = TUNE(high, 10) * target;
#pragma omp simd
    for (int k = 0; k < length(residual); ++k) {
        const double product = (at.s[k] + primal * step.s[k]) * (at.z[k] + dual * step.z[k]);
        residual[k] = before[k] - larger(smaller(larger(product, low), high) - product, -high);
    }
}

// The primal and dual residuals that would weigh as much in the gap as its largest part does.
std::pair<double, double> harmless_residuals(const Progress& now) {
    const double x = now.primal_size + 1e-8, y = now.dual_size + 1e-8;
    const double weight = larger(now.mu, TUNE(common, 1) * larger(now.primal * y, now.dual * x));
    return {larger(now.primal, weight / y) + TUNE(n2, 0.01) * kRoundoff * x, larger(now.dual, weight / x) + TUNE(n2, 0.01) * kRoundoff * y};
}

}  // namespace

const Interface& PredictorCorrector::interface() {
    static const Interface names{
        {"starting", "warm", "primal_to_go", "dual_to_go", "gap_to_go", "mu_fall", "primal_lag",
         "dual_lag", "primal_step", "dual_step", "affine_primal_step", "affine_dual_step",
         "affine_mu", "last_mu", "lowest_product", "highest_product", "solve_error", "solve_cost",
         "quadratic_share", "corrector_gain"},
        {{"centring", -1, 1, 0},
         {"boundary", -1, 1, 0},
         {"delta_x", -1, 1, 0},
         {"delta_y", -1, 1, 0},
         {"delta_z", -1, 1, 0},
         {"correctors", -1, 1, 0},
         {"start_primal", -1, 1, 0},
         {"start_dual", -1, 1, 0},
         {"second_order", -1, 1, 0}}};
    return names;
}

void PredictorCorrector::observe(Features& features) const {
    const Progress& now = workspace_.state.progress;
    const Settings& settings = workspace_.settings;
    const auto to_go = [&](const Residual& residual) {
        return log_ratio(larger(residual.excess(settings), 0.1), 1);
    };
    // A residual's share of the gap, beside that of the products.
    const auto lag = [&](double residual, double size) {
        return log_ratio(residual * size + 1e-4 * now.mu, now.mu);
    };
    features = {static_cast<float>(starting_),
                static_cast<float>(starting_point_.is_warm()),
                to_go(now.optimality.primal),
                to_go(now.optimality.dual),
                to_go(now.optimality.gap),
                log_ratio(now.mu, first_.mu),
                lag(now.primal, now.dual_size),
                lag(now.dual, now.primal_size),
                static_cast<float>(taken_.primal),
                static_cast<float>(taken_.dual),
                static_cast<float>(affine_.primal),
                static_cast<float>(affine_.dual),
                log_ratio(affine_mu_ + 1e-5 * now.mu, now.mu),
                log_ratio(now.mu, previous_mu_),
                log_ratio(smaller(now.smallest_product, now.mu), now.mu),
                log_ratio(now.largest_product, now.mu),
                log_ratio(solve_error_ + 1e-3, 1),
                log_ratio(workspace_.newton.solve_cost(), workspace_.kkt.cost().factor),
                static_cast<float>(std::abs(now.quadratic) /
                                   (std::abs(now.quadratic) + std::abs(now.linear) + kTiny)),
                static_cast<float>(corrector_gain_)};
}

void PredictorCorrector::start(const ModelPoint* warm) {
    State& state = workspace_.state;
    workspace_.newton.allocate(direction_);
    workspace_.newton.allocate(trial_);
    complementarity_.resize(state.limits.count());
    trial_complementarity_.resize(state.limits.count());
    deltas_ = {TUNE(dx, 1e-9), TUNE(dy, 1e-9), TUNE(dz, 1e-9)};
    delta_floor_ = TUNE(floor, 1e-30);
    starting_ = true;
    careful_ = false;
    steps_ = dual_lagging_ = 0;
    affine_ = taken_ = {};
    solve_error_ = corrector_gain_ = 0;
    if (warm)
        starting_point_.adopt(workspace_, *warm);
    else
        starting_point_.estimate(workspace_, direction_, trial_);
    starting_point_.place(state, 1, 1);
    state.measure(workspace_.kkt);
    first_ = state.progress;
    affine_mu_ = previous_mu_ = first_.mu;
}

void PredictorCorrector::place_start(const Action& action) {
    State& state = workspace_.state;
    starting_ = false;
    if (action[kStartPrimal] == 0 && action[kStartDual] == 0) return;
    starting_point_.place(state, decades(2 * action[kStartPrimal]), decades(2 * action[kStartDual]));
    state.measure(workspace_.kkt);
    first_ = state.progress;
    previous_mu_ = first_.mu;
}

void PredictorCorrector::prepare() {
    if (starting_) return;
    allow_error();
    factor_and_predict();
}

// An error is harmless if it is small beside the residual that it joins, or if its effect on the
// gap is small beside mu.
void PredictorCorrector::allow_error() {
    const Progress& now = workspace_.state.progress;
    const double eta = TUNE(eta, 1e-2), noise = TUNE(noise, 0.1) * kRoundoff;
    const auto [primal, dual] = harmless_residuals(now);
    workspace_.newton.allow_error(
        eta * dual + noise * now.dual_size + kTiny,
        eta * primal + noise * now.primal_size + kTiny,
        workspace_.settings);
}

bool PredictorCorrector::strengthen_deltas() {
    if (deltas_.x * deltas_.y > 1e-9) return false;
    const double up = TUNE(up, 10);
    deltas_ = {deltas_.x * up, deltas_.y * up, deltas_.z * up};
    delta_floor_ = larger(delta_floor_, deltas_.x * deltas_.y);
    return true;
}

void PredictorCorrector::factor_and_predict() {
    const State& state = workspace_.state;
    Newton& newton = workspace_.newton;
    aim_at(0, state.iterate, state.iterate, 0, complementarity_);
    for (int attempt = 0;; ++attempt) {
        newton.factor(deltas_);
        newton.solve(state.residuals, complementarity_, direction_);
        if (!careful_) break;
        const double error = newton.refine(state.residuals, direction_).error;
        if (TUNE(debug, 0)) printf("      pred err %.1e\n", error);
        if (error <= TUNE(fail, 100) || attempt == 3 || !strengthen_deltas()) break;
    }
    affine_ = full_lengths(direction_);
    affine_mu_ = mean_product(state.iterate, direction_.step, affine_.primal, affine_.dual);
}

PredictorCorrector::Lengths PredictorCorrector::full_lengths(const Direction& direction) {
    return {smaller(direction.primal_reach, 1), smaller(direction.dual_reach, 1)};
}

void PredictorCorrector::solve(const Vector& complementarity, Direction& direction) {
    workspace_.newton.solve(workspace_.state.residuals, complementarity, direction);
}

bool PredictorCorrector::try_corrector(bool second_order, double target) {
    const Iterate& iterate = workspace_.state.iterate;
    const Lengths before = full_lengths(direction_);
    if (second_order)
        aim_at(target, iterate, direction_.step, TUNE(sow, 0) ? smaller(1, TUNE(sow, 0) * std::sqrt(before.primal * before.dual)) : 1, trial_complementarity_);
    else {
        const auto longer = [](double a) { return smaller(TUNE(gm, 1.5) * a + TUNE(ga, 0.2), 1); };
        const double p = longer(before.primal), d = longer(before.dual);
        const double band = TUNE(band, 0) ? larger(target, TUNE(band, 0) * mean_product(iterate, direction_.step, before.primal, before.dual)) : target;
        aim_at_band(band, iterate, direction_.step, p, d, complementarity_, trial_complementarity_);
    }
    solve(trial_complementarity_, trial_);
    const Lengths after = full_lengths(trial_);
    const double gain = after.primal + after.dual - before.primal - before.dual;
    if (!(gain >= 0)) return false;
    std::swap(direction_, trial_);
    complementarity_.swap(trial_complementarity_);
    corrector_gain_ += gain;
    return gain > TUNE(gain, 0.05) * smaller(before.primal + before.dual, 2 - before.primal - before.dual);
}

void PredictorCorrector::correct(const Action& action) {
    const State& state = workspace_.state;
    corrector_gain_ = 0;
    if (state.limits.count() == 0) return;
    const double mu = state.progress.mu, fall = std::clamp(affine_mu_ / mu, 1e-12, 1.0);
    const double centring = smaller(std::pow(fall, TUNE(pw, 3)) * TUNE(sg, 1) * decades(1.5 * action[kCentring]), TUNE(smax, 1));
    double target = centring * mu;
    // Products far below the tolerance gain nothing and ruin the conditioning.
    const Residual& gap = state.progress.optimality.gap;
    const double useful = TUNE(useful, 0.05) * larger(gap.tolerance(workspace_.settings), TUNE(ug, 0.01) * kRoundoff * gap.scale) * state.cost() / state.limits.count();
    target = larger(target, smaller(useful, mu));
    const double weight = TUNE(w2, 2) ? smaller(1, TUNE(w2, 2) * std::sqrt(affine_.primal * affine_.dual)) : 1;
    aim_at(target, state.iterate, direction_.step, weight * (1 + action[kSecondOrder]), complementarity_);
    solve(complementarity_, direction_);

    const double ratio = workspace_.kkt.cost().factor / workspace_.newton.solve_cost();
    const double usual = std::clamp(TUNE(c0, -0.5) + TUNE(c1, 1) * std::log2(ratio + 1), 0.0, TUNE(cmax, 6));
    int budget = static_cast<int>(usual + 3 * action[kCorrectors]);
    bool second_order = TUNE(so, 0);
    for (; budget > 0; --budget) {
        const Lengths reach = full_lengths(direction_);
        if (smaller(reach.primal, reach.dual) > TUNE(enough, 0.95)) break;
        if (TUNE(somin, 0) && reach.primal + reach.dual < 2 * TUNE(somin, 0)) second_order = false;
        const bool gained = try_corrector(second_order, target);
        if (!gained && !second_order) break;
        if (!gained || TUNE(so, 0) == 1) second_order = false;
    }
}

// Mehrotra's rule: the pair that blocks a step keeps a share of the coming mu. That share of a
// vanishing mu lets the fraction to the boundary tend to 1.
PredictorCorrector::Lengths PredictorCorrector::step_lengths(const Action& action) const {
    const State& state = workspace_.state;
    const Iterate &at = state.iterate, &step = direction_.step;
    if (state.limits.count() == 0) return {1, 1};
    const Lengths full = full_lengths(direction_);
    const double mu = larger(mean_product(at, step, full.primal, full.dual), 0);
    const double keep = TUNE(keep, 0.01) * decades(-1.5 * action[kBoundary]);
    const auto shorten = [&](const Vector& v, const Vector& dv, double reach, const Vector& other,
                             const Vector& other_step, double other_length) {
        if (reach > 1.2) return 1.0;
        double margin = TUNE(mmax, 0.1);
        if (TUNE(steprule, 1) == 1) {
            int k = 0;
            while (k + 1 < length(v) && v[k] + reach * (1 + 1e-12) * dv[k] > 0) ++k;
            const double product = v[k] * (other[k] + other_length * other_step[k]);
            if (product > 0) margin = smaller(keep * mu / product, margin);
        } else {
            margin = smaller(keep * mu / state.progress.mu, margin);
        }
        return smaller(reach * (1 - larger(margin, TUNE(mmin, 1e-6))), 1);
    };
    Lengths lengths{shorten(at.s, step.s, direction_.primal_reach, at.z, step.z, full.dual),
                    shorten(at.z, step.z, direction_.dual_reach, at.s, step.s, full.primal)};
    // Unequal lengths leave their difference times P dx in the dual residual, which is affordable
    // until that residual outweighs the rest of the gap.
    if (dual_lagging_ >= TUNE(lag, 4))
        lengths.primal = lengths.dual = smaller(lengths.primal, lengths.dual);
    return lengths;
}

// A delta leaves delta * step in the next residual. It falls once that would hold the residual
// back, as far as the factorisation has been able to bear.
void PredictorCorrector::adapt_deltas(const Action& action) {
    const Progress& now = workspace_.state.progress;
    const Vector& step = direction_.step.point;
    const int n = workspace_.state.model->variables;
    const double dx = max_norm(step.data(), n) + kTiny;
    const double dy = max_norm(step.data() + n, length(step) - n) + kTiny;
    const double share = TUNE(share, 0.0003), fall = TUNE(fall, 1e-2);
    const auto [primal, dual] = harmless_residuals(now);
    const auto next = [&](double delta, double harmless, double correction) {
        return std::clamp(std::clamp(harmless * decades(2 * correction), fall * delta, TUNE(rise, 10) * delta), TUNE(dmin, 1e-20), TUNE(dmax, 3e-08));
    };
    Deltas d{next(deltas_.x, share * dual / dx, action[kDeltaX]),
             next(deltas_.y, share * primal / dy, action[kDeltaY]), 0};
    delta_floor_ *= TUNE(relax, 0.5);
    const double lift = std::sqrt(larger(delta_floor_ / (d.x * d.y), 1));
    deltas_ = {d.x * lift, d.y * lift, d.y * lift * TUNE(zy, 1) * decades(action[kDeltaZ])};
}

void PredictorCorrector::advance(const Action& action) {
    if (starting_) return place_start(action);
    State& state = workspace_.state;
    correct(action);
    auto refinement = workspace_.newton.refine(state.residuals, direction_);
    if (!careful_ && refinement.error > TUNE(fail, 100) && strengthen_deltas()) {
        careful_ = true;
        factor_and_predict();
        correct(action);
        refinement = workspace_.newton.refine(state.residuals, direction_);
    }
    solve_error_ = refinement.first_error;
    careful_ = solve_error_ > TUNE(careful, 100);
    taken_ = step_lengths(action);
    if (TUNE(debug, 0))
        printf("   %2d p %.1e d %.1e mu %.1e [%.0e %.0e] |x| %.0e |y| %.0e aff %.3f %.3f step %.3f %.3f dx %.0e dy %.0e err %.0e %.0e\n", steps_, state.progress.primal, state.progress.dual, state.progress.mu, state.progress.smallest_product / state.progress.mu, state.progress.largest_product / state.progress.mu, state.progress.primal_size, state.progress.dual_size, affine_.primal, affine_.dual, taken_.primal, taken_.dual, deltas_.x, deltas_.y, refinement.first_error, refinement.error), fflush(stdout);
    previous_mu_ = state.progress.mu;
    move(state.iterate, direction_.step, state.model->variables, taken_.primal, taken_.dual);
    ++steps_;
    ++workspace_.newton_steps;
    const double dual_before = state.progress.dual;
    state.measure(workspace_.kkt);
    const Progress& now = state.progress;
    const bool outweighs = now.quadratic > 0 && now.dual * now.primal_size > TUNE(eqk, 10) * (now.mu * state.limits.count() + now.primal * now.dual_size);
    dual_lagging_ = !outweighs ? 0 : dual_lagging_ + (now.dual > dual_before * TUNE(lagr, 0.7) && taken_.dual > 0.5);
    adapt_deltas(action);
}

}  // namespace qproxip
