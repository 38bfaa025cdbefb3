#include "method/active_set.hpp"

namespace qproxip {
namespace {

constexpr int kMostSteps = 8;
constexpr int kMostSetbacks = 2;
constexpr Deltas kDeltas{1e-11, 1e-11, 1e-11};

}  // namespace

void ActiveSet::start(const ModelPoint* warm) {
    State& state = workspace_.state;
    workspace_.newton.allocate(direction_);
    complementarity_.resize(state.limits.count());
    active_.resize(state.limits.count());
    state.move_to(warm, workspace_.kkt);
    const Iterate& at = state.iterate;
    // From x alone there are no multipliers, and a limit is active if x touches it.
    const double touching = max_norm(at.z) > 0 ? 0 : 1e-7;
    for (int k = 0; k < state.limits.count(); ++k) active_[k] = at.z[k] + touching > at.s[k];
    steps_ = setbacks_ = 0;
    fewest_changes_ = state.limits.count() + 1;
    promising_ = true;
}

void ActiveSet::advance(const Action&) {
    State& state = workspace_.state;
    Iterate& at = state.iterate;
    Newton& newton = workspace_.newton;
    for (int k = 0; k < state.limits.count(); ++k) {
        at.s[k] = active_[k] ? kVanishing : larger(at.s[k], 1e-10);
        at.z[k] = active_[k] ? larger(at.z[k], 1e-10) : kVanishing;
        complementarity_[k] = at.s[k] * at.z[k];
    }
    state.measure(workspace_.kkt);
    newton.factor(kDeltas);
    newton.solve(state.residuals, complementarity_, direction_);
    const Progress& now = state.progress;
    const double allowed = 1e-11 * larger(now.primal, now.dual) +
                           16 * kRoundoff * larger(now.primal_size, now.dual_size) + kVanishing;
    newton.allow_error(allowed, allowed);
    newton.refine(state.residuals, direction_);
    move(at, direction_.step, state.model->variables, 1, 1);
    ++workspace_.newton_steps;

    int changes = 0;
    for (int k = 0; k < state.limits.count(); ++k) {
        const bool wrong = active_[k] ? at.z[k] < 0 : at.s[k] < 0;
        at.z[k] = active_[k] ? larger(at.z[k], 0) : 0;
        at.s[k] = active_[k] ? 0 : larger(at.s[k], 0);
        active_[k] ^= wrong;
        changes += wrong;
    }
    state.measure(workspace_.kkt);
    setbacks_ += changes >= fewest_changes_;
    fewest_changes_ = std::min(fewest_changes_, changes);
    promising_ = ++steps_ < kMostSteps && setbacks_ < kMostSetbacks &&
                 changes <= 4 + state.limits.count() / 4;
}

}  // namespace qproxip
