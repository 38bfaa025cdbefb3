#include "active_set/active_set_guess.hpp"

namespace qproxip {
namespace {

// From x alone there are no multipliers, and a limit is active if x is this near to it.
constexpr double kTouching = 1e-7;

// Returns how many limits changed sides.
QPROXIP_SIMD int compare_falls(const Section& section, const Iterate& at, const Iterate& step,
                               double primal_length, double dual_length, char* __restrict active) {
    const double *s = at.s.data(), *z = at.z.data(), *ds = step.s.data(), *dz = step.z.data();
    int changes = 0;
    for (int k = section.first_limit, end = section.end_limit; k < end; ++k) {
        const char now = dual_length * dz[k] * s[k] > primal_length * ds[k] * z[k];
        changes += now != active[k];
        active[k] = now;
    }
    return changes;
}

}  // namespace

void ActiveSetGuess::clear(int limits) {
    active_.assign(limits, 0);
    doubtful_ = 0;
}

void ActiveSetGuess::adopt(const Flags& active, int doubtful) {
    active_ = active;
    doubtful_ = doubtful;
}

void ActiveSetGuess::at_point(const Iterate& at) {
    const double touching = max_norm(at.z) > 0 ? 0 : kTouching;
    clear(length(at.s));
    for (int k = 0; k < length(at.s); ++k) active_[k] = at.z[k] + touching > at.s[k];
}

void ActiveSetGuess::after_step(const State& state, const Iterate& step, double primal_length,
                                double dual_length) {
    const auto changes_in = [&](const Section& section) {
        return compare_falls(section, state.iterate, step, primal_length, dual_length,
                             active_.data());
    };
    doubtful_ = state.sections.reduce(changes_in, std::plus());
}

}  // namespace qproxip
