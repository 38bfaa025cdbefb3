#include "prepared.hpp"

#include <utility>

#include "errors.hpp"
#include "problem/convexity.hpp"

namespace qproxip {
namespace {

// A scaling is kept over updates until the costs have changed by this factor.
constexpr double kCostDrift = 8;

}  // namespace

Prepared::Prepared(Parts parts, const Settings& settings)
    : problem(make_problem(std::move(parts))), workspace(settings) {}

void Prepared::update(Parts parts) {
    const bool new_P = parts.P.has_value();
    const bool new_rows = parts.G || parts.A;
    replace(problem, std::move(parts));
    invalidate(new_P, new_rows);
}

void Prepared::reload(Parts parts) {
    problem = make_problem(std::move(parts));
    invalidate(true, true);
}

void Prepared::invalidate(bool new_P, bool new_rows) {
    const bool new_matrices = new_P || new_rows;
    valid_ = std::min(valid_, new_matrices ? Valid::layout : Valid::matrices);
    if (new_matrices) dual_method.forget_matrices();
    if (new_P) known_convex_ = false;
}

void Prepared::require_convex(bool proved) {
    known_convex_ = known_convex_ || proved ||
                    is_convex(problem.P, workspace.settings, workspace.team, workspace.watchdog);
    if (!known_convex_) refuse<NonConvex>("P is not positive semidefinite");
}

void Prepared::set_up_model() {
    if (valid_ == Valid::everything) return;
    require_convex(false);
    // A set-up that is stopped half way leaves nothing to rely on.
    const Valid before = std::exchange(valid_, Valid::nothing);
    const bool kept_matrices = refresh_vectors(before >= Valid::matrices);
    workspace.watchdog.check();
    if (!kept_matrices) rebuild_matrices(before >= Valid::layout && presolve.kept_pattern());
    workspace.state.set_up(model_, scaling_, presolve.objective_shift(), workspace.team);
    workspace.newton.set_up(workspace.state, workspace.kkt, workspace.watchdog);
    if (!kept_matrices) workspace.units = caller_units();
    valid_ = Valid::everything;
}

// Presolves. Returns true if the model's scaled matrices still serve, and it then has scaled
// vectors too. Otherwise the model is new and not scaled.
bool Prepared::refresh_vectors(bool same_matrices) {
    const Settings& settings = workspace.settings;
    if (!presolve.run(settings, same_matrices, model_)) return false;
    scale_vectors(scaling_, model_);
    const double now = cost_size();
    const bool drifted =
        larger(now, scaled_cost_size_) > kCostDrift * smaller(now, scaled_cost_size_);
    if (!settings.scaling || !drifted) return true;
    presolve.run(settings, false, model_);
    return false;
}

void Prepared::rebuild_matrices(bool same_layout) {
    const Settings& settings = workspace.settings;
    scaling_ = settings.scaling ? equilibrate(model_, settings.other_scaling)
                                : Scaling{Vector(model_.size(), 1.0)};
    scale_matrices(scaling_, model_);
    scale_vectors(scaling_, model_);
    scaled_cost_size_ = cost_size();
    workspace.kkt.set_up(model_, same_layout, settings, workspace.watchdog);
}

double Prepared::cost_size() const {
    return larger(max_norm(model_.q), max_norm(model_.P_diagonal));
}

Units Prepared::caller_units() const {
    Units units;
    units.entry = presolve.to_caller(workspace.state.unit, 1);
    for (double& unit : units.entry) unit = smaller(unit, 1);
    units.objective = smaller(1 / scaling_.cost, 1);
    const Vector factors = presolve.to_caller(scaling_.factor, 1);
    units.variable.assign(factors.begin(), factors.begin() + problem.variables());
    return units;
}

bool Prepared::has_dense_P() const {
    const int couplings = model_.coupling.start[model_.variables];
    const int rows = model_.size() - model_.variables;
    return couplings > model_.variables && rows < model_.variables && workspace.kkt.skips_pinned();
}

}  // namespace qproxip
