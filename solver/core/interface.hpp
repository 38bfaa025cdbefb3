// What passes between a method and its policy: features one way, and an action the other.
#pragma once

#include <array>

#include "linalg/vector.hpp"

namespace qproxip {

constexpr int kMostFeatures = 40;
constexpr int kMostActions = 16;
using Features = std::array<float, kMostFeatures>;
using Action = std::array<double, kMostActions>;

enum class MethodKind { two_loop, predictor_corrector };

struct ActionRange {
    const char* name;
    double low, high;
    double neutral;  // what the method's hand rule takes
};

struct Interface {
    std::vector<const char*> features;
    std::vector<ActionRange> actions;
};

const Interface& interface_of(MethodKind kind);

// The hand rule's action.
Action neutral_action(MethodKind kind);
// Each entry within its range. An action that is not finite becomes the hand rule's.
Action bounded(MethodKind kind, Action action);

// A feature in decades.
inline float log_ratio(double value, double reference) {
    const double ratio = (value + kTiny) / (reference + kTiny);
    return std::log(static_cast<float>(smaller(larger(ratio, 1e-20), 1e20))) * float{M_LOG10E};
}

// The factor that an action in decades stands for.
inline double decades(double exponent) { return exponent == 0 ? 1 : std::exp(M_LN10 * exponent); }

}  // namespace qproxip
