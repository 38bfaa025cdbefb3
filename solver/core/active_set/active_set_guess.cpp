#include "active_set/active_set_guess.hpp"

namespace qproxip {
namespace {

// From x alone there are no multipliers, and a limit is active if x is this near to it.
constexpr double kTouching = 1e-7;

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

void ActiveSetGuess::before_step(const Iterate& at) {
    s_before_ = at.s;
    z_before_ = at.z;
}

QPROXIP_SIMD void ActiveSetGuess::after_step(const Iterate& at) {
    const double *s = at.s.data(), *z = at.z.data();
    const double *s_before = s_before_.data(), *z_before = z_before_.data();
    char* active = active_.data();
    int changes = 0;
    for (int k = 0, count = length(at.s); k < count; ++k) {
        const char now = z[k] * s_before[k] > s[k] * z_before[k];
        changes += now != active[k];
        active[k] = now;
    }
    doubtful_ = changes;
}

}  // namespace qproxip
