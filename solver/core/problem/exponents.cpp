#include "problem/exponents.hpp"

#include <cstdint>
#include <cstring>

namespace qproxip {
namespace {

// Costs and limits are outliers more often than matrix entries are, so they count for less.
constexpr double kVectorWeight = 0.25;
// The search ends once the exponents are off by about a tenth of a bit.
constexpr double kSettled = 0.01;
constexpr int kMostPasses = 30;

// A limit below this, and below this share of the largest, stands for zero and says
// nothing about units. It is what a sum left behind, or the tail of a distribution.
constexpr double kNegligible = 1e-14;

// log2 to within 0.09, and exactly one more for twice the value.
QPROXIP_INLINE double rough_log(double value) {
    std::int64_t bits;
    value = std::abs(value);
    std::memcpy(&bits, &value, sizeof bits);
    return static_cast<double>(bits) * 0x1p-52 - 1023;
}

// The limit that says most about an entry's size, or 0: the nearer one that is not zero.
double telling_limit(const Model& model, int i) {
    const double low = std::abs(model.lower[i]), up = std::abs(model.upper[i]);
    const double size = low == 0 || up == 0 ? low + up : smaller(low, up);
    return size < kInfinity ? size : 0;
}

double least_telling_limit(const Model& model) {
    double largest = 0;
    for (int i = 0; i < model.size(); ++i) largest = larger(largest, telling_limit(model, i));
    return kNegligible * smaller(largest, 1);
}

}  // namespace

Exponents::Exponents(const Model& model)
    : model_(model),
      diagonal_(model.size() + 1, 1e-6),
      with_cost_(model.variables),
      residual_(model.size() + 1) {
    const Sparse& K = model.coupling;
    const int cost = model.size();
    const auto add = [&](int i, double weight, double logarithm) {
        diagonal_[i] += weight;
        residual_[i] -= weight * logarithm;
        squares_ += weight * logarithm * logarithm;
        weights_ += weight;
    };
    // weight * (logarithm + times * exponent of j + the cost's exponent)^2
    const auto add_cost = [&](int j, double weight, double times, double value) {
        if (value == 0) return;
        add(j, weight * times * times, rough_log(value) / times);
        add(cost, weight, rough_log(value));
        with_cost_[j] += weight * times;
    };
    const double least_limit = least_telling_limit(model);
    for (int i = 0; i < model.size(); ++i) {
        const bool variable = i < model.variables;
        if (const double limit = telling_limit(model, i); limit > least_limit)
            add(i, kVectorWeight, variable ? -rough_log(limit) : rough_log(limit));
        if (variable) {
            add_cost(i, kVectorWeight, 2, model.P_diagonal[i]);
            add_cost(i, kVectorWeight, 1, model.q[i]);
            continue;
        }
        for (int p = K.start[i]; p < K.start[i + 1]; ++p)
            for (int end : {i, K.index[p]}) add(end, 1, rough_log(K.value[p]));
    }
}

void Exponents::multiply(const Vector& v, Vector& product) const {
    const Sparse& K = model_.coupling;
    for (int i = 0; i < length(v); ++i) product[i] = diagonal_[i] * v[i];
    for (int j = 0; j < model_.variables; ++j) product[j] += with_cost_[j] * v.back();
    product.back() += dot(with_cost_.data(), v.data(), model_.variables);
    for (int i = model_.variables; i < model_.size(); ++i)
        for (int p = K.start[i]; p < K.start[i + 1]; ++p) {
            product[i] += v[K.index[p]];
            product[K.index[p]] += v[i];
        }
}

// By conjugate gradients, from the caller's units.
Vector Exponents::solve() {
    const int size = length(residual_);
    Vector exponent(size), direction(size), product(size);
    double before = 1;
    for (int pass = 0; pass < kMostPasses; ++pass) {
        double now = 0;
        for (int i = 0; i < size; ++i) now += residual_[i] * residual_[i] / diagonal_[i];
        if (!(now > kSettled * weights_)) break;
        for (int i = 0; i < size; ++i)
            direction[i] = residual_[i] / diagonal_[i] + now / before * direction[i];
        multiply(direction, product);
        before = now;
        const double step = now / dot(direction, product);
        squares_ -= 2 * step * now;
        for (int i = 0; i < size; ++i) {
            exponent[i] += step * direction[i];
            residual_[i] -= step * product[i];
        }
    }
    return exponent;
}

}  // namespace qproxip
