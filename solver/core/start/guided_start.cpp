#include "start/guided_start.hpp"

namespace qproxip {
namespace {

// These were tuned on generated families, on which halving or doubling any changes little.
// No spread counts as less than this share of the mean one, nor that of the solution's size.
constexpr double kSpreadFloor = 0.03;
constexpr double kSmallestSpread = 1e-7;
// The floor rises by this share of the guess's residuals.
constexpr double kSurpriseShare = 0.2;
// A slack moves if its spread is this share of the mean. No multiplier's spread counts as more than
// so many times the mean over such limits.
constexpr double kMoving = 1e-3;
constexpr double kWidestSpread = 10;
// A limit is in doubt if both its slack and its multiplier are within so many spreads of zero.
constexpr double kDoubtfulSpreads = 1.5;
// mu is this many times the mean product of the spreads, times the data's novelty or its floor.
constexpr double kDistance = 6;
constexpr double kLeastNovelty = 0.3;
// With residuals this many times what the spreads explain, a guess is worse than none.
constexpr double kUnbelievable = 30;

double mean_size(const double* values, int count) {
    double sum = 0;
    for (int i = 0; i < count; ++i) sum += std::abs(values[i]);
    return sum / std::max(count, 1);
}

double mean_size(const Vector& values) { return mean_size(values.data(), length(values)); }

double mean_value(const State& state) {
    double sum = 0;
    for (int i = 0; i < state.model->size(); ++i) sum += std::abs(state.value(i));
    return sum / state.model->size();
}

}  // namespace

std::optional<GuidedStart> GuidedStart::from(const Guess& guess, const Presolve& presolve,
                                             Workspace& workspace) {
    State& state = workspace.state;
    if (state.limits.count() == 0) return std::nullopt;
    const ModelPoint centre =
        state.scaled(presolve.reduce(unflatten(presolve.problem(), guess.centre)));
    state.move_to(&centre, workspace.kkt, false);
    GuidedStart start;
    start.read_pairs(guess, presolve, state);
    state.iterate.s = start.s_;
    state.iterate.z = start.z_;
    state.measure(workspace.kkt);

    const double primal_size = mean_value(state) + kTiny;
    const double dual_size = mean_size(start.z_) + mean_size(state.model->q) + kTiny;
    const double s_spread = larger(mean_size(start.s_spread_), kSmallestSpread * primal_size);
    start.cap_free_multipliers(s_spread, dual_size);
    const double z_spread = larger(mean_size(start.z_spread_), kSmallestSpread * dual_size);

    const int n = state.model->variables;
    const Vector& main = state.residuals.main;
    const double primal_residual =
        larger(mean_size(main.data() + n, length(main) - n), mean_size(state.residuals.limit));
    const double primal_surprise = primal_residual / s_spread;
    const double dual_surprise = mean_size(main.data(), n) / z_spread;
    start.quality_ = {primal_surprise, dual_surprise, s_spread / primal_size, z_spread / dual_size};

    start.floor_spreads(s_spread * (kSpreadFloor + kSurpriseShare * primal_surprise),
                        z_spread * (kSpreadFloor + kSurpriseShare * dual_surprise));
    const int count = state.limits.count();
    for (int k = 0; k < count; ++k) start.mu_ += start.s_spread_[k] * start.z_spread_[k] / count;
    start.mu_ *= kDistance * std::max(guess.novelty, kLeastNovelty);

    const bool believable = larger(primal_surprise, dual_surprise) < kUnbelievable;
    if (!believable || !std::isfinite(start.mu_)) return std::nullopt;
    return start;
}

// Each of the model's limits takes the slack, the multiplier and the spreads of the caller's limit
// behind it. One that the past never had keeps the slack that x gives it.
void GuidedStart::read_pairs(const Guess& guess, const Presolve& presolve, const State& state) {
    const Limits& limits = state.limits;
    const int callers_limits = length(guess.spread) / 2;
    const double* s = guess.centre.data() + guess.centre.size() - 2 * callers_limits;
    const double* z = s + callers_limits;
    s_ = state.iterate.s;
    for (Vector* v : {&z_, &s_spread_, &z_spread_}) v->assign(limits.count(), 0);
    for (int k = 0; k < limits.count(); ++k) {
        const auto [origin, ratio] = presolve.origin(limits.entry[k], limits.sign[k]);
        if (origin < 0 || s[origin] + z[origin] + guess.spread[origin] == 0) continue;
        const double unit = state.limit_unit[k] * ratio;
        const double dual_unit = unit * state.cost();
        s_[k] = larger(s[origin], 0) / unit;
        z_[k] = larger(z[origin], 0) * dual_unit;
        s_spread_[k] = guess.spread[origin] / unit;
        z_spread_[k] = guess.spread[callers_limits + origin] * dual_unit;
    }
}

// Where a slack cannot move, its multiplier may be any size, and must not set the others' scale.
void GuidedStart::cap_free_multipliers(double slack_spread, double multiplier_size) {
    double total = 0;
    int counted = 0;
    for (int k = 0; k < length(s_); ++k) {
        if (!(s_spread_[k] > kMoving * slack_spread)) continue;
        total += z_spread_[k];
        counted += z_spread_[k] > kSmallestSpread * multiplier_size;
    }
    if (counted == 0) return;
    const double widest = kWidestSpread * total / counted;
    for (double& spread : z_spread_) spread = smaller(spread, widest);
}

// Also sorts the limits into active, inactive and doubtful.
void GuidedStart::floor_spreads(double slack_floor, double multiplier_floor) {
    active_.resize(s_.size());
    for (int k = 0; k < length(s_); ++k) {
        const bool both_move = s_spread_[k] > slack_floor && z_spread_[k] > multiplier_floor;
        const double spreads_from_zero = larger(s_[k] / s_spread_[k], z_[k] / z_spread_[k]);
        doubtful_ += both_move && spreads_from_zero < kDoubtfulSpreads;
        s_spread_[k] = larger(s_spread_[k], slack_floor);
        z_spread_[k] = larger(z_spread_[k], multiplier_floor);
        active_[k] = z_[k] * s_spread_[k] > s_[k] * z_spread_[k];
    }
}

// With w the ratio of a pair's spreads, s - w z stays as guessed while s z becomes mu.
void GuidedStart::place(State& state, double distance) const {
    const double mu = distance * mu_;
    for (int k = 0; k < length(s_); ++k) {
        const double w = s_spread_[k] / z_spread_[k];
        const double difference = s_[k] - w * z_[k];
        // The larger root, which has no cancellation. The two multiply to mu w.
        const double root =
            (std::abs(difference) + std::sqrt(difference * difference + 4 * mu * w)) / 2;
        state.iterate.s[k] = difference > 0 ? root : mu * w / root;
        state.iterate.z[k] = mu / state.iterate.s[k];
    }
}

}  // namespace qproxip
