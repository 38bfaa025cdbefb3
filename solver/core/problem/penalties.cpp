#include "problem/penalties.hpp"

#include <optional>

namespace qproxip {
namespace {

// Prices are penalties if none of the others comes within this many powers of two of them.
constexpr int kLeastGap = 10;
// They must also be alike, within this factor. Real costs, which stand as far above the small ones
// that only break ties, differ by more.
constexpr double kWidestSpread = 4;
// They are left this many above the others, in case they do come into play.
constexpr int kKeptGap = 7;
// Beside a cost this many times their own, the other variables get half of the digits.
constexpr double kVast = 1e7;
// Prices are taken to lie within so many powers of two of 1.
constexpr int kWidestExponent = 100;

bool rests_at_zero(const Model& model, int j) {
    return (model.q[j] > 0 ? model.lower[j] : model.upper[j]) == 0;
}

bool costs_span_gap(const Model& model, const Vector& factor) {
    double least = kInfinity;
    double most = 0;
    for (int j = 0; j < model.variables; ++j) {
        const double cost = std::abs(model.q[j]) * factor[j];
        if (cost > 0) least = smaller(least, cost);
        most = larger(most, cost);
    }
    return most > std::ldexp(least, kLeastGap);
}

// The multiplier at which the scaled rows would pay for each variable, or zero. A capacity is dear,
// but shares its cost among many rows.
Vector prices_of(const Model& model, const Vector& factor) {
    const Sparse& K = model.coupling;
    Vector prices(model.variables);
    for (int i = model.variables; i < model.size(); ++i)
        for (int p = K.start[i]; p < K.start[i + 1]; ++p)
            prices[K.index[p]] += std::abs(K.value[p]) * factor[i];
    for (int j = 0; j < model.variables; ++j)
        if (prices[j] > 0) prices[j] = std::abs(model.q[j]) / prices[j];
    return prices;
}

int exponent_of(double price) {
    return std::clamp(std::ilogb(price), -kWidestExponent, kWidestExponent);
}

// The highest exponent of the prices below `limit`.
std::optional<int> highest_exponent(const Vector& prices, double limit) {
    double highest = 0;
    for (double price : prices) highest = larger(highest, price < limit ? price : 0);
    if (highest == 0) return std::nullopt;
    return exponent_of(highest);
}

}  // namespace

bool cap_penalties(const Model& model, Vector& factor) {
    if (!costs_span_gap(model, factor)) return false;
    const Vector prices = prices_of(model, factor);
    const double top = max_norm(prices);
    const std::optional<int> usual = highest_exponent(prices, top / kWidestSpread);
    if (!usual || exponent_of(top) - *usual < kLeastGap) return false;
    const auto excess_of = [&](int j) {
        return prices[j] > 0 ? exponent_of(prices[j]) - (*usual + kKeptGap) : 0;
    };
    for (int j = 0; j < model.variables; ++j)
        if (excess_of(j) > 0 && !rests_at_zero(model, j)) return false;
    for (int j = 0; j < model.variables; ++j)
        if (excess_of(j) > 0) factor[j] = std::ldexp(factor[j], -excess_of(j));
    return true;
}

bool level_penalties(const Model& model, Vector& factor) {
    Vector costs;
    for (int j = 0; j < model.variables; ++j)
        for (double cost : {std::abs(model.q[j]), model.P_diagonal[j] * factor[j]})
            if (cost > 0) costs.push_back(cost * factor[j]);
    if (costs.empty()) return false;
    const auto middle = costs.begin() + (costs.size() - 1) / 2;
    std::nth_element(costs.begin(), middle, costs.end());
    bool found = false;
    for (int j = 0; j < model.variables; ++j) {
        const double ratio = std::abs(model.q[j]) * factor[j] / *middle;
        if (ratio <= kVast || !rests_at_zero(model, j)) continue;
        factor[j] = std::ldexp(factor[j], -exponent_of(ratio * M_SQRT2));
        found = true;
    }
    return found;
}

}  // namespace qproxip
