#include "method/starting_point.hpp"

#include "tune.hpp"

namespace qproxip {
namespace {

constexpr double kSmallestShift = 1e-6;

// The size that the data forces on x, or failing that the nearest limit that is not zero.
double forced_size(const State& state) {
    const Model& model = *state.model;
    double size = 0, nearest = kInfinity;
    for (int i = 0; i < model.size(); ++i)
        size = std::max({size, model.lower[i], -model.upper[i]});
    for (double value : state.limits.value)
        if (value != 0) nearest = smaller(nearest, std::abs(value));
    return std::max({size, 1.0, smaller(nearest, 1e3)});
}

}  // namespace

void StartingPoint::estimate(Workspace& workspace, Direction& primal, Direction& dual) {
    State& state = workspace.state;
    const Model& model = *state.model;
    const Limits& limits = state.limits;
    const int n = model.variables, count = limits.count();
    warm_ = false;

    // With s = 1 and z = W, a Newton step from the origin fits the limits by least squares.
    const double far = TUNE(far, 100.0) * forced_size(state);
    nearness_.resize(count);
    Residuals& residuals = state.residuals;
    for (int k = 0; k < count; ++k) {
        const double slack = limits.sign[k] * limits.value[k];
        nearness_[k] = slack > far ? far * far / (slack * slack) : 1;
        state.iterate.s[k] = 1;
        state.iterate.z[k] = nearness_[k] * TUNE(omega, 0.1);
        residuals.limit[k] = -slack;
    }
    const bool split = TUNE(split, 1) == 1 || (TUNE(split, 1) == 2 && max_norm(model.P_diagonal) == 0);
    for (int i = 0; i < model.size(); ++i)
        residuals.main[i] = i < n ? (split ? 0 : model.q[i]) : model.is_equality(i) ? -model.upper[i] : 0;
    slack_.assign(count, 0);
    workspace.newton.factor({TUNE(d0x, 1e-8), TUNE(d0y, 1e-8), 0});
    workspace.newton.solve(residuals, slack_, primal);
    state.iterate.point = primal.step.point;
    multiplier_ = primal.step.z;
    if (split) {
        Products products{Vector(n), Vector(model.size())};
        workspace.kkt.multiply(state.iterate.point, products);
        for (int i = 0; i < model.size(); ++i) residuals.main[i] = i < n ? model.q[i] + products.Px[i] : 0;
        std::fill(residuals.limit.begin(), residuals.limit.end(), 0);
        workspace.newton.solve(residuals, slack_, dual);
        for (int i = n; i < model.size(); ++i) state.iterate.point[i] = dual.step.point[i];
        multiplier_ = dual.step.z;
    }
    slack_ = primal.step.s;

    // Mehrotra's shifts: first past the most negative entry, then towards balanced products.
    double lowest_s = 0, lowest_z = 0;
    for (int k = 0; k < count; ++k) {
        lowest_s = smaller(lowest_s, slack_[k]);
        lowest_z = smaller(lowest_z, multiplier_[k]);
    }
    if (TUNE(clip, 0)) {
        for (int k = 0; k < count; ++k) multiplier_[k] = larger(multiplier_[k], 0);
        lowest_z = 0;
        if (TUNE(clip, 0) == 2) {
            for (int k = 0; k < count; ++k) slack_[k] = std::abs(slack_[k]);
            lowest_s = 0;
        }
    }
    primal_shift_ = larger(-1.5 * lowest_s, kSmallestShift);
    dual_shift_ = larger(-1.5 * lowest_z, kSmallestShift);
    double products = 0, sum_s = 0, sum_z = 0;
    for (int k = 0; k < count; ++k) {
        const double s = slack_[k] + primal_shift_, z = multiplier_[k] + dual_shift_;
        products += nearness_[k] * s * z;
        sum_s += nearness_[k] * s;
        sum_z += nearness_[k] * z;
    }
    if (count == 0) return;
    primal_shift_ += TUNE(shift, 0.5) * products / sum_z;
    dual_shift_ += TUNE(shift, 0.5) * products / sum_s;
    if (TUNE(qfloor, 0)) dual_shift_ = larger(dual_shift_, TUNE(qfloor, 0) * max_norm(model.q));
}

void StartingPoint::adopt(Workspace& workspace, const ModelPoint& warm) {
    (void)workspace; (void)warm;
}

void StartingPoint::place(State& state, double primal_scale, double dual_scale) const {
    const double primal = primal_shift_ * primal_scale * TUNE(ps, 1), dual = dual_shift_ * dual_scale * TUNE(ds, 1);
    for (int k = 0; k < length(slack_); ++k) {
        state.iterate.s[k] = larger(slack_[k] + primal, 0.3 * primal);
        state.iterate.z[k] = larger(multiplier_[k] + dual, 0.3 * dual);
        if (nearness_[k] < 1)
            state.iterate.z[k] *= smaller(1, larger(std::sqrt(nearness_[k]), primal / state.iterate.s[k]));
    }
}

}  // namespace qproxip
