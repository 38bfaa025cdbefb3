#include "interior/regularization.hpp"

namespace qproxip {
namespace {

constexpr double kSmallestDelta = 1e-20;
constexpr double kLargestProduct = 1e-9;
// The share of a harmless residual that a delta may leave behind.
constexpr double kShare = 3e-4;
constexpr double kFastestFall = 1e-2;
constexpr double kFastestRise = 10;
constexpr double kStrengthening = 20;
constexpr double kFloorDecay = 0.5;
constexpr double kSmallestSize = 1e-8;

}  // namespace

std::pair<double, double> harmless_residuals(const Progress& now) {
    const double x = now.primal_size + kSmallestSize, y = now.dual_size + kSmallestSize;
    const double weight =
        std::max({now.mu, now.primal * y, now.dual * x, 1e-2 * kRoundoff * x * y});
    return {weight / y, weight / x};
}

void Regularization::adapt(const State& state, const Iterate& step, const Deltas& factors) {
    const int n = state.model->variables;
    const auto next = [&](double delta, double residual, double step_size, double factor) {
        const double harmless = smaller(kShare * residual / step_size, kUsual);
        return larger(
            smaller(larger(harmless * factor, kFastestFall * delta), kFastestRise * delta),
            kSmallestDelta);
    };
    const auto [primal, dual] = harmless_residuals(state.progress);
    const double* change = step.point.data();
    const double x = next(deltas_.x, dual, max_norm(change, n), factors.x);
    const double y =
        next(deltas_.y, primal, max_norm(change + n, length(step.point) - n), factors.y);
    least_product_ *= kFloorDecay;
    const double lift = std::sqrt(larger(least_product_ / (x * y), 1));
    deltas_ = {x * lift, y * lift, y * lift * factors.z};
}

bool Regularization::strengthen() {
    if (deltas_.x * deltas_.y > kLargestProduct) return false;
    deltas_ = {deltas_.x * kStrengthening, deltas_.y * kStrengthening, deltas_.z * kStrengthening};
    least_product_ = larger(least_product_, deltas_.x * deltas_.y);
    return true;
}

}  // namespace qproxip
