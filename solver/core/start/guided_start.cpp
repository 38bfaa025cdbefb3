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
constexpr double kLeastNovelty = 0.3;
// mu is this many times the mean product of the spreads, times the data's novelty.
constexpr double kDistance = 6;
// With residuals this many times what the spreads explain, a guess is worse than none.
constexpr double kUnbelievable = 30;

double mean_size(const double* values, int count) {
    double sum = 0;
    for (int i = 0; i < count; ++i) sum += std::abs(values[i]);
    return sum / std::max(count, 1);
}

double mean_size(const Vector& values) { return mean_size(values.data(), length(values)); }

}  // namespace

bool GuidedStart::take(const Guess& guess, const Presolve& presolve, Workspace& workspace) {
    State& state = workspace.state;
    const Limits& limits = state.limits;
    const int n = state.model->variables, count = limits.count(), all = length(guess.spread) / 2;
    if (count == 0) return false;
    const double *s = guess.centre.data() + guess.centre.size() - 2 * all, *z = s + all;
    const ModelPoint centre =
        state.scaled(presolve.reduce(unflatten(presolve.problem(), guess.centre)));
    state.move_to(&centre, workspace.kkt, false);
    for (Vector* v : {&s_, &z_, &s_spread_, &z_spread_}) v->resize(count);
    for (int k = 0; k < count; ++k) {
        const auto [origin, ratio] = presolve.origin(limits.entry[k], limits.sign[k]);
        const double unit = state.limit_unit[k] * ratio, dual_unit = unit * state.cost();
        // A limit that the past never had takes its slack from x.
        const bool known = origin >= 0 && s[origin] + z[origin] + guess.spread[origin] != 0;
        s_[k] = state.iterate.s[k] = known ? larger(s[origin], 0) / unit : state.iterate.s[k];
        z_[k] = state.iterate.z[k] = known ? larger(z[origin], 0) * dual_unit : 0;
        s_spread_[k] = known ? guess.spread[origin] / unit : 0;
        z_spread_[k] = known ? guess.spread[all + origin] * dual_unit : 0;
    }
    state.measure(workspace.kkt);
    const double x_size = mean_size(state.values) + kTiny,
                 y_size = mean_size(z_) + mean_size(state.model->q) + kTiny;
    const double s_mean = larger(mean_size(s_spread_), kSmallestSpread * x_size);
    // Where a slack cannot move, its multiplier may be any size, and must not set the others'
    // scale.
    double telling = 0, moving = kTiny;
    for (int k = 0; k < count; ++k) {
        const bool counts = s_spread_[k] > kMoving * s_mean;
        telling += counts * z_spread_[k],
            moving += counts * (z_spread_[k] > kSmallestSpread * y_size);
    }
    if (const double most = kWidestSpread * telling / moving; moving >= 1)
        for (double& spread : z_spread_) spread = smaller(spread, most);
    const double z_mean = larger(mean_size(z_spread_), kSmallestSpread * y_size);
    const Vector& main = state.residuals.main;
    const double primal =
        larger(mean_size(main.data() + n, length(main) - n), mean_size(state.residuals.limit));
    primal_surprise = primal / s_mean, dual_surprise = mean_size(main.data(), n) / z_mean;
    slack_spread = s_mean / x_size, multiplier_spread = z_mean / y_size;
    const double s_floor = s_mean * (kSpreadFloor + kSurpriseShare * primal_surprise);
    const double z_floor = z_mean * (kSpreadFloor + kSurpriseShare * dual_surprise);
    active.resize(count);
    doubtful = mu_ = 0;
    for (int k = 0; k < count; ++k) {
        doubtful += larger(s_[k] / s_spread_[k], z_[k] / z_spread_[k]) < 1.5 &&
                    s_spread_[k] > s_floor && z_spread_[k] > z_floor;
        s_spread_[k] = larger(s_spread_[k], s_floor), z_spread_[k] = larger(z_spread_[k], z_floor);
        active[k] = z_[k] * s_spread_[k] > s_[k] * z_spread_[k];
        mu_ += s_spread_[k] * z_spread_[k] / count;
    }
    mu_ *= kDistance * std::max(guess.novelty, kLeastNovelty);
    return larger(primal_surprise, dual_surprise) < kUnbelievable && std::isfinite(mu_);
}

// With w the ratio of a pair's spreads, s - w z stays as guessed while s z becomes mu.
void GuidedStart::place(State& state, double distance) const {
    const double mu = distance * mu_;
    for (int k = 0; k < length(s_); ++k) {
        const double w = s_spread_[k] / z_spread_[k], g = s_[k] - w * z_[k];
        const double root = (std::abs(g) + std::sqrt(g * g + 4 * mu * w)) / 2;
        state.iterate.s[k] = g > 0 ? root : mu * w / root;
        state.iterate.z[k] = mu / state.iterate.s[k];
    }
}

}  // namespace qproxip
