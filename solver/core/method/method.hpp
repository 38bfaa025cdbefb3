// What the two methods have in common: a policy steers each once per outer iteration.
#pragma once

#include <array>

#include "method/newton.hpp"

namespace qproxip {

constexpr int kMostFeatures = 28;
constexpr int kMostActions = 12;
using Features = std::array<float, kMostFeatures>;
using Action = std::array<double, kMostActions>;

constexpr double kTiny = 1e-100;

// A feature in decades.
inline float log_ratio(double value, double reference) {
    const double ratio = (value + kTiny) / (reference + kTiny);
    return std::log(static_cast<float>(smaller(larger(ratio, 1e-20), 1e20))) * float{M_LOG10E};
}

struct ActionRange {
    const char* name;
    double low, high;
    double neutral;  // what the method's hand rule takes
};

enum class MethodKind { two_loop, predictor_corrector };

struct Interface {
    std::vector<const char*> features;
    std::vector<ActionRange> actions;
};

const Interface& interface_of(MethodKind kind);

struct Workspace {
    Settings settings;
    Watchdog watchdog;
    Kkt kkt;
    State state;
    Newton newton;
    Units units;
    int newton_steps = 0;
};

class Method {
   public:
    virtual ~Method() = default;

    // These two leave the state measured. `warm` may be null.
    virtual void start(const ModelPoint* warm) = 0;
    virtual void advance(const Action& action) = 0;

    // The part of an iteration that precedes the policy's choice.
    virtual void prepare() = 0;
    virtual void observe(Features& features) const = 0;
    virtual const Iterate& last_step() const = 0;
};

}  // namespace qproxip
