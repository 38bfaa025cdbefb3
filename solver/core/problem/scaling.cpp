#include "problem/scaling.hpp"

#include <cstdint>
#include <cstring>

namespace qproxip {
namespace {

constexpr int kMostPasses = 4;
constexpr double kLargestFactor = 1e12;

QPROXIP_INLINE double nearest_power_of_two(double value) {
    std::uint64_t bits;
    value *= M_SQRT2;
    std::memcpy(&bits, &value, sizeof bits);
    bits &= 0x7ff0000000000000;
    std::memcpy(&value, &bits, sizeof bits);
    return value;
}

// One Ruiz pass. Returns whether every norm was already within a factor of two of one.
QPROXIP_SIMD bool rebalance(const Model& model, double cost, Vector& factor, Vector& norm) {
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
    return worst <= 2;
}

}  // namespace

double objective_scale(const Model& model) {
    double sum = 0;
    int count = 0;
    for (double d : model.P_diagonal) sum += d, count += d > 0;
    const double size = larger(sum / std::max(count, 1), max_norm(model.q));
    return size > 0 ? nearest_power_of_two(std::clamp(1 / size, 1e-100, 1e100)) : 1;
}

Scaling equilibrate(const Model& model) {
    Scaling scaling{Vector(model.size(), 1.0), objective_scale(model)};
    Vector norm(model.size());
    for (int pass = 0; pass < kMostPasses; ++pass)
        if (rebalance(model, scaling.cost, scaling.factor, norm)) break;
    for (double& factor : scaling.factor) factor = nearest_power_of_two(factor);
    return scaling;
}

void apply(const Scaling& scaling, Model& model) {
    const Vector& factor = scaling.factor;
    Sparse& K = model.coupling;
    for (int j = 0; j < model.size(); ++j) {
        const bool variable = j < model.variables;
        const double own = variable ? factor[j] * scaling.cost : factor[j];
        for (int p = K.start[j]; p < K.start[j + 1]; ++p) K.value[p] *= own * factor[K.index[p]];
        const double limit_factor = variable ? 1 / factor[j] : factor[j];
        model.lower[j] *= limit_factor;
        model.upper[j] *= limit_factor;
        if (!variable) continue;
        model.P_diagonal[j] *= own * factor[j];
        model.q[j] *= own;
    }
}

}  // namespace qproxip
