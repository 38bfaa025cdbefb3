#include "method/sensitivity.hpp"

namespace qproxip {
namespace {

constexpr double kDelta = 1e-8;
constexpr int kProximalSteps = 4;

}  // namespace

void factor_at(const ModelPoint& solution, Workspace& workspace) {
    State& state = workspace.state;
    state.move_to(&solution, workspace.kkt);
    for (int k = 0; k < state.limits.count(); ++k) {
        const bool active = state.iterate.z[k] > state.iterate.s[k];
        state.iterate.s[k] = active ? kVanishing : 1;
        state.iterate.z[k] = active ? 1 : kVanishing;
    }
    workspace.newton.factor({kDelta, kDelta, kDelta});
}

// Each step is centred on the last one, which takes the deltas back out of the answer.
Iterate solve_adjoint(const Vector& gradient, Workspace& workspace) {
    const State& state = workspace.state;
    Newton& newton = workspace.newton;
    Direction direction;
    newton.allocate(direction);
    const Vector zeros(state.limits.count());
    Residuals residuals{Vector(state.model->size()), zeros};
    const double allowed = 1e-13 * max_norm(gradient) + kVanishing;
    newton.allow_error(allowed, allowed);
    for (int step = 0; step < kProximalSteps; ++step) {
        const Iterate& last = direction.step;
        for (int i = 0; i < state.model->size(); ++i)
            residuals.main[i] = i < length(gradient) ? gradient[i] - kDelta * last.point[i]
                                                     : kDelta * state.equality[i] * last.point[i];
        for (int k = 0; k < state.limits.count(); ++k) residuals.limit[k] = kDelta * last.z[k];
        newton.solve(residuals, zeros, direction);
        newton.refine(residuals, direction);
    }
    return direction.step;
}

}  // namespace qproxip
