#include "problem/scaling.hpp"

#include <cstdint>
#include <cstring>

#include "problem/exponents.hpp"
#include "problem/penalties.hpp"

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
// They are also replaced if a sum of at least so many terms makes a total this many times theirs.
constexpr int kFewestTerms = 3;
constexpr double kLargeTotal = 1e4;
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

// Whether row i says that one variable is a sum of others, and far larger than they are. Ruiz's
// passes see only the largest entries, and leave such a total far from where a start puts it.
bool defines_large_total(const Model& model, int i) {
    const Sparse& K = model.coupling;
    const int entries = K.start[i + 1] - K.start[i];
    if (entries <= kFewestTerms || model.lower[i] != 0 || model.upper[i] != 0) return false;
    double rising = 0;
    double falling = 0;
    int positives = 0;
    for (int p = K.start[i]; p < K.start[i + 1]; ++p) {
        rising += larger(K.value[p], 0);
        falling += larger(-K.value[p], 0);
        positives += K.value[p] > 0;
    }
    if (positives == 1) return falling > kLargeTotal * rising;
    return positives == entries - 1 && rising > kLargeTotal * falling;
}

bool has_large_total(const Model& model) {
    for (int i = model.variables; i < model.size(); ++i)
        if (defines_large_total(model, i)) return true;
    return false;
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
    const bool has_total = has_large_total(model);
    const bool may_replace = spread > kWildSpread || has_total || second_attempt;
    const Vector exponents = may_replace ? units.solve() : Vector{};
    const bool wild = has_total || (spread > kWildSpread && units.spread() < kUnexplained * spread);
    Scaling scaling = equilibrate_from(model, wild && !second_attempt ? exponents : Vector{});
    const auto tame = second_attempt ? level_penalties : cap_penalties;
    const bool has_penalties = tame(model, scaling.factor);
    if (has_penalties) scaling.cost = objective_scale(model, scaling.factor);
    if (!second_attempt || has_penalties || wild) return scaling;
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
