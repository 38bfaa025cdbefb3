#include "start/guided_start.hpp"

#include "interior/recentring.hpp"

namespace qproxip {
namespace {

// These were tuned on generated families, on which halving or doubling any changes little.
// No spread counts as less than this share of the mean one, nor that of the solution's size.
constexpr double kSpreadFloor = 0.03;
constexpr double kSmallestSpread = 1e-7;
// The floor rises by this share of the guess's residuals.
constexpr double kSurpriseShare = 0.2;
// Where errors come in bursts, a spread is at least this share of the residuals next to it.
constexpr double kResidualShare = 0.3;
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

QPROXIP_SIMD double mean_size(const double* values, int count) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < count; ++i) sum += std::abs(values[i]);
    return sum / std::max(count, 1);
}

double mean_size(const Vector& values) { return mean_size(values.data(), length(values)); }

double mean_value(const State& state) {
    const int n = state.model->variables, rows = state.model->size() - n;
    const double of_variables = n * mean_size(state.iterate.point.data(), n);
    return (of_variables + rows * mean_size(state.row_values(), rows)) / (n + rows);
}

}  // namespace

std::optional<GuidedStart> GuidedStart::from(const Guess& guess, const Stages& stages,
                                             Workspace& workspace) {
    State& state = workspace.state;
    if (state.limits.count() == 0) return std::nullopt;
    const ModelPoint centre = state.scaled(stages.reduce(unflatten(stages.caller(), guess.centre)));
    state.move_to(&centre, workspace.kkt, false);
    GuidedStart start;
    start.read_pairs(guess, stages, state);
    workspace.tally.work += cost_model::change_of_coordinates(state.model->size()) +
                            cost_model::guided_start(state.limits.count()) + stages.undoing_work();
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

    if (guess.errs_in_bursts) start.widen_near_residuals(state);
    start.floor_spreads(s_spread * (kSpreadFloor + kSurpriseShare * primal_surprise),
                        z_spread * (kSpreadFloor + kSurpriseShare * dual_surprise));
    const int count = state.limits.count();
    start.mu_ = dot(start.s_spread_, start.z_spread_) / count;
    start.mu_ *= kDistance * std::max(guess.novelty, kLeastNovelty);

    // Where rows far outnumber the variables, each dual residual adds up many multipliers' errors.
    const double tallness = larger(count / (2.0 * n), 1);
    const bool believable = larger(primal_surprise, dual_surprise / tallness) < kUnbelievable;
    if (!believable || !std::isfinite(start.mu_)) return std::nullopt;
    return start;
}

// Each of the model's limits takes the slack, the multiplier and the spreads of the caller's limit
// behind it. One that the past never had, or that is switched off now, keeps the slack that x gives
// it.
void GuidedStart::read_pairs(const Guess& guess, const Stages& stages, const State& state) {
    const Limits& limits = state.limits;
    const int callers_limits = length(guess.spread) / 2;
    const double* s = guess.centre.data() + guess.centre.size() - 2 * callers_limits;
    const double* z = s + callers_limits;
    const double far = far_slack(guess.centre.data(), stages.caller().variables());
    s_ = state.iterate.s;
    for (Vector* v : {&z_, &s_spread_, &z_spread_}) v->resize(limits.count());
    active_.resize(limits.count());
    for (int k = 0; k < limits.count(); ++k) {
        const auto [origin, ratio, is_whole] = stages.origin(limits.entry[k], limits.sign[k]);
        if (origin < 0 || s[origin] + z[origin] + guess.spread[origin] == 0) continue;
        const double unit = state.limit_unit[k] * ratio;
        const double inverse_unit = 1 / unit;
        if (s_[k] * unit >= far) continue;
        const double dual_unit = unit * state.cost();
        if (is_whole) s_[k] = larger(s[origin], 0) * inverse_unit;
        z_[k] = larger(z[origin], 0) * dual_unit;
        s_spread_[k] = guess.spread[origin] * inverse_unit;
        z_spread_[k] = guess.spread[callers_limits + origin] * dual_unit;
    }
}

// Where a slack cannot move, its multiplier may be any size, and must not set the others' scale.
QPROXIP_SIMD void GuidedStart::cap_free_multipliers(double slack_spread, double multiplier_size) {
    const double* s_spread = s_spread_.data();
    double* z_spread = z_spread_.data();
    const int count = length(s_);
    double total = 0, counted = 0;
#pragma omp simd reduction(+ : total, counted)
    for (int k = 0; k < count; ++k) {
        const double spread = z_spread[k];
        const double if_moving = s_spread[k] > kMoving * slack_spread ? spread : 0;
        total += if_moving;
        counted += if_moving > kSmallestSpread * multiplier_size ? 1.0 : 0.0;
    }
    if (counted == 0) return;
    const double widest = kWidestSpread * total / counted;
#pragma omp simd
    for (int k = 0; k < count; ++k) z_spread[k] = smaller(z_spread[k], widest);
}

// The residuals show where a guess errs by more than usual.
void GuidedStart::widen_near_residuals(const State& state) {
    const Sparse& K = state.model->coupling;
    const Vector& main = state.residuals.main;
    const Indices& entry = state.limits.entry;
    const int n = state.model->variables, size = state.model->size();
    // The largest of each kind at each variable and row, or at one of its neighbours.
    Vector primal(size), dual(size);
    for (int i = 0; i < size; ++i) (i < n ? dual : primal)[i] = std::abs(main[i]);
    for (int k = 0; k < length(entry); ++k)
        primal[entry[k]] = larger(primal[entry[k]], std::abs(state.residuals.limit[k]));
    for (int i = n; i < size; ++i) {
        const double of_row = primal[i];
        double of_variables = 0;
        for (int p = K.start[i]; p < K.start[i + 1]; ++p) {
            const int j = K.index[p];
            primal[j] = larger(primal[j], of_row * std::abs(K.value[p]));
            of_variables = larger(of_variables, dual[j] * std::abs(K.value[p]));
        }
        dual[i] = of_variables;
    }
    for (int k = 0; k < length(entry); ++k) {
        s_spread_[k] = larger(s_spread_[k], kResidualShare * primal[entry[k]]);
        z_spread_[k] = larger(z_spread_[k], kResidualShare * dual[entry[k]]);
    }
}

// Also sorts the limits into active, inactive and doubtful.
QPROXIP_SIMD void GuidedStart::floor_spreads(double slack_floor, double multiplier_floor) {
    const double *s = s_.data(), *z = z_.data();
    double *s_spread = s_spread_.data(), *z_spread = z_spread_.data();
    char* active = active_.data();
    const int count = length(s_);
    int doubtful = 0;
#pragma omp simd reduction(+ : doubtful)
    for (int k = 0; k < count; ++k) {
        const bool both_move = (s_spread[k] > slack_floor) & (z_spread[k] > multiplier_floor);
        const bool both_near_zero =
            (s[k] < kDoubtfulSpreads * s_spread[k]) & (z[k] < kDoubtfulSpreads * z_spread[k]);
        doubtful += both_move & both_near_zero;
        s_spread[k] = larger(s_spread[k], slack_floor);
        z_spread[k] = larger(z_spread[k], multiplier_floor);
        active[k] = z[k] * s_spread[k] > s[k] * z_spread[k];
    }
    doubtful_ = doubtful;
}

// With w the ratio of a pair's spreads, s - w z stays as guessed while s z becomes mu.
QPROXIP_SIMD void GuidedStart::place(State& state, double distance) const {
    const double *s = s_.data(), *z = z_.data();
    const double *s_spread = s_spread_.data(), *z_spread = z_spread_.data();
    double *placed_s = state.iterate.s.data(), *placed_z = state.iterate.z.data();
    const double mu = distance * mu_;
    const int count = length(s_);
#pragma omp simd
    for (int k = 0; k < count; ++k) {
        const Pair placed = with_product({s[k], z[k]}, s_spread[k] / z_spread[k], mu);
        placed_s[k] = placed.s;
        placed_z[k] = placed.z;
    }
}

}  // namespace qproxip
