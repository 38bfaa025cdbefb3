#include "start/cold_start.hpp"

#include <numeric>

namespace qproxip {
namespace {

constexpr Deltas kDeltas{1e-7, 1e-7, 0};
constexpr double kLimitWeight = 0.1;
// A limit this many times beyond the problem's own size must not drag the start towards it.
constexpr double kFar = 100;
constexpr double kSmallestShift = 1e-6;
// A variable is a hub beyond this many rows. Past the largest factor, the multipliers of some
// planning models start too small.
constexpr double kLongestPlainColumn = 100;
constexpr double kLargestHubFactor = 20;

// A hub, such as a capacity that limits every hour, adds up the multipliers' shift in each of its
// rows, and is itself far larger than its estimate. This is the factor that makes up for that.
double hub_factor(const State& state) {
    if (!state.is_mostly_linear || state.limits.count() < kManyLimits) return 1;
    const Model& model = *state.model;
    const Sparse& K = model.coupling;
    Indices rows(model.variables);
    for (int p = K.start[model.variables]; p < K.nonzeros(); ++p) ++rows[K.index[p]];
    const double longest = *std::max_element(rows.begin(), rows.end());
    return std::clamp(longest / kLongestPlainColumn, 1.0, kLargestHubFactor);
}

}  // namespace

double forced_size(const State& state) {
    const Model& model = *state.model;
    double size = 0, nearest = kInfinity;
    for (int i = 0; i < model.size(); ++i) size = std::max({size, model.lower[i], -model.upper[i]});
    for (double value : state.limits.value)
        if (value != 0) nearest = smaller(nearest, std::abs(value));
    return std::max({size, 1.0, smaller(nearest, 1e3)});
}

// Mehrotra's two least-squares problems. With s = 1 and z = W, each is a Newton step from the
// origin: the first fits x to the limits, and the second the multipliers to the gradient there.
void ColdStart::estimate(Workspace& workspace, Direction& primal, Direction& dual) {
    State& state = workspace.state;
    const Model& model = *state.model;
    const Limits& limits = state.limits;
    const int n = model.variables, count = limits.count();
    const double far = kFar * forced_size(state);
    Residuals& residuals = state.residuals;
    nearness_.resize(count);
    for (int k = 0; k < count; ++k) {
        const double slack = limits.sign[k] * limits.value[k];
        nearness_[k] = slack > far ? far * far / (slack * slack) : 1;
        state.iterate.s[k] = 1;
        state.iterate.z[k] = kLimitWeight * nearness_[k];
        residuals.limit[k] = -slack;
    }
    for (int i = 0; i < model.size(); ++i)
        residuals.main[i] = model.is_equality(i) ? -model.upper[i] : 0;
    const Vector zeros(count);
    workspace.newton.factor(kDeltas);
    workspace.newton.solve({residuals, zeros}, primal);

    Products products{Vector(n), Vector(model.size())};
    workspace.kkt.multiply(primal.step.point, products);
    for (int i = 0; i < model.size(); ++i)
        residuals.main[i] = i < n ? model.q[i] + products.Px[i] : 0;
    residuals.limit = zeros;
    workspace.newton.solve({residuals, zeros}, dual);

    state.iterate.point = dual.step.point;
    std::copy_n(primal.step.point.begin(), n, state.iterate.point.begin());
    slack_ = primal.step.s;
    multiplier_ = dual.step.z;
    curvature_ =
        std::accumulate(model.P_diagonal.begin(), model.P_diagonal.end(), 0.0) / (n + kTiny);
    hub_factor_ = hub_factor(state);
    if (count > 0) choose_shifts();
}

// First past the most negative entry, then on towards balanced products.
void ColdStart::choose_shifts() {
    const auto past_lowest = [](const Vector& v) {
        return larger(-1.5 * *std::min_element(v.begin(), v.end()), kSmallestShift);
    };
    primal_shift_ = past_lowest(slack_);
    // Moving x back inside its limits changes the gradient, and the multipliers must match that.
    dual_shift_ = larger(past_lowest(multiplier_), 0.5 * curvature_ * primal_shift_);
    double products = 0, sum_s = 0, sum_z = 0;
    for (int k = 0; k < length(slack_); ++k) {
        const double s = slack_[k] + primal_shift_, z = multiplier_[k] + dual_shift_;
        products += nearness_[k] * s * z;
        sum_s += nearness_[k] * s;
        sum_z += nearness_[k] * z;
    }
    primal_shift_ += 0.5 * products / sum_z;
    dual_shift_ += 0.5 * products / sum_s;
    dual_shift_ /= hub_factor_;
    primal_shift_ *= std::sqrt(hub_factor_);
}

void ColdStart::release() { *this = {}; }

void ColdStart::pull(State& state, const Direction& dual, double distance) {
    if (slack_.empty()) return;
    for (int j = 0; j < state.model->variables; ++j)
        state.iterate.point[j] += distance * dual.step.point[j];
    for (int k = 0; k < length(slack_); ++k) slack_[k] += distance * dual.step.s[k];
    choose_shifts();
}

void ColdStart::place(State& state, const Placement& placement) const {
    const double primal = primal_shift_ * placement.primal_scale;
    const double dual = dual_shift_ * placement.dual_scale;
    const auto inside = [&](double value, double shift) {
        return larger(value + shift + placement.reflection * larger(-value, 0), 0.3 * shift);
    };
    for (int k = 0; k < length(slack_); ++k) {
        const double s = inside(slack_[k], primal), z = inside(multiplier_[k], dual);
        // The smaller of a pair gives way, by a blend of 1 and the factor that would even it out.
        const double even = primal * dual / (s * z);
        const double factor = larger(1 + placement.evenness * (even - 1), smaller(even, 0.1));
        const bool slack_is_larger = s * dual > z * primal;
        state.iterate.s[k] = slack_is_larger ? s : s * factor;
        state.iterate.z[k] = slack_is_larger ? z * factor : z;
        if (nearness_[k] < 1)
            state.iterate.z[k] *= smaller(1, larger(std::sqrt(nearness_[k]), primal / s));
    }
}

void ColdStart::describe(const State& state, const Direction& dual, float* features) const {
    const int n = state.model->variables;
    double violated = 0, negative = 0, slack = 0, multiplier = 0, pull = 0, near = kTiny;
    for (int k = 0; k < length(slack_); ++k) {
        const double weight = nearness_[k];
        near += weight;
        violated += weight * (slack_[k] < 0);
        negative += weight * (multiplier_[k] < 0);
        slack += weight * std::abs(slack_[k]);
        multiplier += weight * std::abs(multiplier_[k]);
        pull += weight * std::abs(dual.step.s[k]);
    }
    const double equalities = state.equalities;
    const float values[] = {static_cast<float>(violated / near),
                            static_cast<float>(negative / near),
                            log_ratio(slack / near, primal_shift_),
                            log_ratio(multiplier / near, dual_shift_),
                            log_ratio(primal_shift_, state.progress.primal_size + primal_shift_),
                            log_ratio(dual_shift_, state.progress.dual_size + dual_shift_),
                            log_ratio(pull / near, primal_shift_),
                            static_cast<float>(equalities / (n + equalities + kTiny)),
                            static_cast<float>(near / (n + near))};
    std::copy(std::begin(values), std::end(values), features);
}

}  // namespace qproxip
