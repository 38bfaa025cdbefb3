#include "interior/regularization.hpp"

namespace qproxip {
namespace {

// A delta's range. Costs that span ten decades can leave one of the two harmless at such a size.
constexpr double kSmallestDelta = 1e-20;
constexpr double kLargestDelta = 1e6;
// A solve that fails with a product above this has another cause.
constexpr double kLargestProduct = 1e-9;
// The share of a harmless residual that a delta may leave behind. A short run's mu can fall a
// thousandfold in one step, and a long run's does not.
constexpr double kShare = 3e-4;
constexpr double kLongRunShare = 1e-2;
// How far a delta may move in one step.
constexpr double kFastestFall = 1e-2;
constexpr double kFastestRise = 10;
// A failed solve raises the product by this factor, and each step then lowers that floor by this.
constexpr double kStrengthening = 400;
constexpr double kFloorDecay = 0.5;
// Where delta_x must be tiny, delta_y makes up this product if it can, before a solve has to fail.
constexpr double kSafeProduct = 1e-16;
// The share of a tolerance that a delta may always take.
constexpr double kUnseenShare = 0.01;
// The variables and the multipliers count as no smaller than this.
constexpr double kSmallestSize = 1e-8;

// The largest change of a variable, and of a row's multiplier.
std::pair<double, double> step_sizes(const State& state, const Iterate& step) {
    using Sizes = std::pair<double, double>;
    const double* change = step.point.data();
    const auto sizes_in = [&](const Section& section) {
        return Sizes{max_norm(change + section.first, section.first_row - section.first),
                     max_norm(change + section.first_row, section.end - section.first_row)};
    };
    return state.sections.reduce(sizes_in, [](Sizes a, Sizes b) {
        return Sizes{larger(a.first, b.first), larger(a.second, b.second)};
    });
}

}  // namespace

// The gap holds a product for every limit, but only a few residuals are near the largest. A long
// run, which cannot afford the small deltas that ignoring this leads to, meets it half way.
Kkt::Tolerance harmless_residuals(const State& state, bool long_run) {
    const Progress& now = state.progress;
    const double x = now.primal_size + kSmallestSize;
    const double y = now.dual_size + kSmallestSize;
    const double products = long_run ? now.mu * std::sqrt(state.limits.count()) : now.mu;
    const double weight =
        std::max({products, now.primal * y, now.dual * x, 1e-2 * kRoundoff * x * y});
    return {weight / x, weight / y};
}

void Regularization::adapt(const State& state, const Iterate& step, const Deltas& factors,
                           bool long_run, const Settings& settings) {
    const Kkt::Tolerance harmless = harmless_residuals(state, long_run);
    const auto [primal_step, dual_step] = step_sizes(state, step);
    const double share = long_run ? kLongRunShare : kShare;
    harmless_x_ = smaller(share * harmless.dual / primal_step, kLargestDelta);
    harmless_y_ = smaller(share * harmless.primal / dual_step, kLargestDelta);
    const bool is_large = state.limits.count() > kManyLimits;
    const bool frees_x = state.is_mostly_linear && (long_run || is_large) && state.progress.mu > 0;
    if (frees_x) keep_x_free(state, primal_step, settings);
    const auto next = [&](double delta, double harmless_delta, double factor) {
        const double wanted = smaller(harmless_delta, kUsual) * factor;
        return larger(std::clamp(wanted, kFastestFall * delta, kFastestRise * delta),
                      kSmallestDelta);
    };
    const double x = next(deltas_.x, harmless_x_, factors.x);
    double y = next(deltas_.y, harmless_y_, factors.y);
    if (frees_x) y = larger(y, smaller(kSafeProduct / x, harmless_y_));
    deltas_ = {x, y, y * factors.z};
    least_product_ *= kFloorDecay;
    if (x * y < least_product_) raise_product(least_product_ / (x * y));
}

// The largest variable's multiplier is only mu over it. A residual beyond that holds it back,
// however small that is beside other residuals, and mu then falls without it. Near the end, it need
// no longer move, and any residual is harmless that the tolerances do not see.
void Regularization::keep_x_free(const State& state, double primal_step, const Settings& settings) {
    const Progress& now = state.progress;
    const double size = now.primal_size + kSmallestSize;
    const double within_gap = now.optimality.gap.tolerance(settings) * state.cost() / size;
    const double own = own_tolerance(settings);
    const double to_model = now.dual / (now.optimality.dual.value + kTiny);
    const double within_dual =
        smaller(own, smaller(own, now.optimality.dual.tolerance(settings)) * to_model);
    const double unseen = kUnseenShare * smaller(within_gap, within_dual);
    harmless_x_ = smaller(harmless_x_, now.mu / size / primal_step);
    harmless_x_ = larger(harmless_x_, smaller(unseen / primal_step, kLargestDelta));
}

bool Regularization::strengthen() {
    if (deltas_.x * deltas_.y > kLargestProduct) return false;
    raise_product(kStrengthening);
    least_product_ = larger(least_product_, deltas_.x * deltas_.y);
    return true;
}

// Leaves the two deltas as equally harmful as it can without lowering either. Raising both alike
// would let delta_x hold x back where delta_y has room to spare.
void Regularization::raise_product(double factor) {
    const double room_x = (harmless_x_ + kTiny) / deltas_.x;
    const double room_y = (harmless_y_ + kTiny) / deltas_.y;
    const double for_x = std::clamp(std::sqrt(factor * room_x / room_y), 1.0, factor);
    const double for_y = factor / for_x;
    deltas_ = {deltas_.x * for_x, deltas_.y * for_y, deltas_.z * for_y};
}

}  // namespace qproxip
