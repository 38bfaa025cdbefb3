#include "problem/scaling.hpp"

#include <cstdint>
#include <cstring>

#include "problem/exponents.hpp"

namespace qproxip {
namespace {

constexpr int kMostPasses = 4;
// Factors by which a norm may be off one: for the passes to end, and for a scaling to be kept.
// Rounding a row's and a column's factor to powers of two can double the first.
constexpr double kBalanced = 2;
constexpr double kStillBalanced = 8;
// Models in sensible units take fewest steps from those units. They are replaced if the data lies
// this many bits from one, and other units leave less than this share of that.
constexpr double kWildSpread = 11;
constexpr double kUnexplained = 0.3;
// Beside a cost this many times their own, the other variables get half of the digits.
constexpr double kPenalty = 1e7;
constexpr double kLargestFactor = 1e30;

QPROXIP_INLINE double nearest_power_of_two(double value) {
    std::uint64_t bits;
    value *= M_SQRT2;
    std::memcpy(&bits, &value, sizeof bits);
    bits &= 0x7ff0000000000000;
    std::memcpy(&value, &bits, sizeof bits);
    return value;
}

// One Ruiz pass. Returns the largest factor by which a norm was off one before it.
QPROXIP_SIMD double rebalance(const Model& model, double cost, Vector& factor, Vector& norm) {
    const Sparse& K = model.coupling;
    for (int j = 0; j < model.size(); ++j) {
        const bool variable = j < model.variables;
        const double own = variable ? factor[j] * cost : factor[j];
        double largest = variable ? model.P_diagonal[j] * own * factor[j] : 0;
        for (int p = K.start[j]; p < K.start[j + 1]; ++p) {
            const int i = K.index[p];
            const double entry = std::abs(K.value[p]) * own * factor[i];
            largest = larger(largest, entry);
            norm[i] = larger(norm[i], entry);
        }
        norm[j] = largest;
    }
    double worst = 1;
    for (int j = 0; j < model.size(); ++j) {
        const double change = norm[j] > 0 ? 1 / std::sqrt(norm[j]) : 1;
        factor[j] = larger(smaller(factor[j] * change, kLargestFactor), 1 / kLargestFactor);
        worst = larger(worst, larger(norm[j], change * change));
    }
    return worst;
}

// The objective's units are arbitrary, and must not decide the scale of the variables.
double objective_scale(const Model& model, const Vector& factor) {
    double sum = 0, largest = 0;
    int count = 0;
    for (int j = 0; j < model.variables; ++j) {
        sum += model.P_diagonal[j] * factor[j] * factor[j];
        count += model.P_diagonal[j] > 0;
        largest = larger(largest, std::abs(model.q[j]) * factor[j]);
    }
    const double size = larger(sum / std::max(count, 1), largest);
    return size > 0 ? nearest_power_of_two(std::clamp(1 / size, 1e-100, 1e100)) : 1;
}

Scaling equilibrate_from(const Model& model, const Vector& exponents) {
    Scaling scaling{Vector(model.size(), 1.0)};
    for (int i = 0; i + 1 < length(exponents); ++i)
        scaling.factor[i] = std::exp2(std::clamp(exponents[i], -100.0, 100.0));
    scaling.cost = objective_scale(model, scaling.factor);
    Vector norm(model.size());
    for (int pass = 0; pass < kMostPasses; ++pass)
        if (rebalance(model, scaling.cost, scaling.factor, norm) <= kBalanced) break;
    for (double& factor : scaling.factor) factor = nearest_power_of_two(factor);
    return scaling;
}

// Shrinks the variables whose cost dwarfs the others', and scales the objective by what is left.
// That suits a penalty that stays at zero. Returns whether there was one.
bool tame_penalties(const Model& model, Scaling& scaling) {
    Vector& factor = scaling.factor;
    Vector costs;
    for (int j = 0; j < model.variables; ++j)
        for (double cost : {std::abs(model.q[j]), model.P_diagonal[j] * factor[j]})
            if (cost > 0) costs.push_back(cost * factor[j]);
    if (costs.empty()) return false;
    const auto middle = costs.begin() + (costs.size() - 1) / 2;
    std::nth_element(costs.begin(), middle, costs.end());
    bool found = false;
    for (int j = 0; j < model.variables; ++j) {
        const double bound = model.q[j] > 0 ? model.lower[j] : model.upper[j];
        const double ratio = std::abs(model.q[j]) * factor[j] / *middle;
        if (bound == 0 && ratio > kPenalty) {
            factor[j] /= nearest_power_of_two(ratio);
            found = true;
        }
    }
    if (found) scaling.cost = objective_scale(model, factor);
    return found;
}

}  // namespace

Scaling balance(const Model& model) { return equilibrate_from(model, Exponents(model).solve()); }

bool still_balances(const Scaling& scaling, const Model& model) {
    Vector factor = scaling.factor, norm(model.size());
    return rebalance(model, scaling.cost, factor, norm) <= kStillBalanced;
}

Scaling equilibrate(const Model& model, bool second_attempt) {
    Exponents units(model);
    const double spread = units.spread();
    const Vector exponents = spread > kWildSpread || second_attempt ? units.solve() : Vector{};
    const bool wild = spread > kWildSpread && units.spread() < kUnexplained * spread;
    Scaling scaling = equilibrate_from(model, wild && !second_attempt ? exponents : Vector{});
    if (!second_attempt || tame_penalties(model, scaling) || wild) return scaling;
    return equilibrate_from(model, exponents);
}

void scale_matrices(const Scaling& scaling, Model& model) {
    const Vector& factor = scaling.factor;
    Sparse& K = model.coupling;
    for (int j = 0; j < model.size(); ++j) {
        const bool variable = j < model.variables;
        const double own = variable ? factor[j] * scaling.cost : factor[j];
        for (int p = K.start[j]; p < K.start[j + 1]; ++p) K.value[p] *= own * factor[K.index[p]];
        if (variable) model.P_diagonal[j] *= own * factor[j];
    }
}

void scale_vectors(const Scaling& scaling, Model& model) {
    for (int j = 0; j < model.size(); ++j) {
        const double factor = j < model.variables ? 1 / scaling.factor[j] : scaling.factor[j];
        model.lower[j] *= factor;
        model.upper[j] *= factor;
        if (j < model.variables) model.q[j] *= scaling.factor[j] * scaling.cost;
    }
}

}  // namespace qproxip
