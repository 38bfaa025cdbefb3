// What the two methods have in common: a policy steers each once per outer iteration.
#pragma once

#include <array>

#include "interior/newton.hpp"

namespace qproxip {

constexpr int kMostFeatures = 40;
constexpr int kMostActions = 15;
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

// After each failure in a row, something optional sits out twice as many solves.
struct Backoff {
    int failures = 0, waiting = 0;

    bool is_due() { return (waiting = std::max(waiting - 1, 0)) == 0; }
    void record(bool success) {
        failures = success ? 0 : std::min(failures + 1, 7);
        waiting = (1 << failures) / 2;
    }
};

struct Workspace {
    Settings settings;
    Watchdog watchdog;
    Kkt kkt;
    State state;
    Newton newton;
    Units units;
    int newton_steps = 0, block_steps = 0;  // the first counts the second too
};

class Method {
   public:
    virtual ~Method() = default;

    // Leaves the state measured, as each method's own `start` does.
    virtual void advance(const Action& action) = 0;

    // The part of an iteration that precedes the policy's choice.
    virtual void prepare() = 0;
    virtual void observe(Features& features) const = 0;
    virtual const Iterate& last_step() const = 0;
};

}  // namespace qproxip
