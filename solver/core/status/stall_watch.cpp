#include "status/stall_watch.hpp"

namespace qproxip {
namespace {

// A measure makes progress when it falls below this share of its record.
constexpr double kProgress = 0.9;
// A measure matters if it makes up this share of the gap.
constexpr double kNotableShare = 1e-3;

double gap_of(const Progress& now) { return std::abs(now.quadratic + now.linear + now.support); }

// Returns whether `value` is a new record.
bool improve(double& record, double value) {
    if (!(value < kProgress * record)) return false;
    record = value;
    return true;
}

}  // namespace

// A measure can go on falling long after all else has stopped. So it counts only while it is too
// large itself or makes up part of the gap, and is infinite otherwise.
StallWatch::Measures StallWatch::measures_that_matter(const State& state,
                                                      const Assessment& assessment) {
    const Progress& now = state.progress;
    const double gap_rounding = kRoundoff * (std::abs(now.quadratic) + std::abs(now.linear));
    const double notable = larger(kNotableShare * gap_of(now), gap_rounding);
    Measures measures;
    if (assessment.primal > 1 || now.primal * now.dual_size > notable) measures.primal = now.primal;
    if (assessment.dual > 1 || now.dual * now.primal_size > notable) measures.dual = now.dual;
    if (now.mu * state.limits.count() > notable) measures.mu = now.mu;
    measures.excess = assessment.excess();
    return measures;
}

bool StallWatch::has_stalled(const State& state, const Assessment& assessment) {
    const Measures now = measures_that_matter(state, assessment);
    bool progressed = improve(records_.primal, now.primal);
    // While the primal residual falls, the others may climb far and then need time to come back.
    if (progressed && now.dual < kInfinity) records_.dual = larger(records_.dual, now.dual);
    if (progressed && now.mu < kInfinity) records_.mu = larger(records_.mu, now.mu);
    progressed |= improve(records_.dual, now.dual);
    progressed |= improve(records_.mu, now.mu);
    progressed |= improve(records_.excess, now.excess);
    idle_iterates_ = progressed ? 0 : idle_iterates_ + 1;
    const bool overflowed = !std::isfinite(gap_of(state.progress) + state.progress.mu);
    return idle_iterates_ > patience_ || overflowed;
}

}  // namespace qproxip
