#include "prepared.hpp"

#include <utility>

#include "errors.hpp"
#include "linalg/pages.hpp"
#include "memory_model.hpp"
#include "room.hpp"

namespace qproxip {
namespace {

// A scaling is kept over updates until the costs have changed by this factor.
constexpr double kCostDrift = 8;
// A matrix may gain this share of entries that are zero.
constexpr double kMostPadding = 0.1;

// Where a few zeros move from problem to problem, a pattern that covers them all soon stops
// changing, and the factor's layout is then kept.
void cover(const Sparse& earlier, Sparse& matrix) {
    Sparse both = padded(matrix, earlier);
    if (both.nonzeros() <= (1 + kMostPadding) * matrix.nonzeros()) matrix = std::move(both);
}

}  // namespace

Prepared::Prepared(Parts parts, const Settings& settings)
    : problem(make_problem(std::move(parts))), workspace(settings) {}

bool Prepared::update(Parts parts) {
    // Tools such as CVXPY pass every part each time.
    if (!keep_only_changes(problem, parts)) return false;
    const bool new_P = parts.P.has_value();
    const bool new_rows = parts.G || parts.A;
    replace(problem, std::move(parts));
    invalidate(new_P, new_rows);
    return true;
}

void Prepared::reload(Parts parts) {
    problem = make_problem(std::move(parts));
    invalidate(true, true);
    valid_ = std::min(valid_, Valid::same_layout);
    planner_ = {};
}

void Prepared::invalidate(bool new_P, bool new_rows) {
    const bool new_matrices = new_P || new_rows;
    valid_ = std::min(valid_, new_matrices ? Valid::similar_matrices : Valid::matrices);
    if (new_matrices) dual_method.forget_matrices();
    if (new_P) convexity_.reset();
    drop_reduction();
}

void Prepared::drop_reduction() {
    if (!stages.reduction()) return;
    stages.set_reduction(nullptr);
    valid_ = std::min(valid_, Valid::same_layout);
}

void Prepared::require_convex(bool proved) {
    if (proved) convexity_ = Convexity::to_rounding;
    if (!convexity_)
        convexity_ =
            convexity_of(problem.P, workspace.settings, workspace.team, workspace.watchdog);
    if (convexity_ == Convexity::none) refuse<NonConvex>("P is not positive semidefinite");
}

void Prepared::set_up_model(Occasion occasion) {
    if (occasion == Occasion::whole_model) drop_reduction();
    if (valid_ == Valid::everything) return;
    const Timed timed = workspace.timed(Chore::setting_up);
    if (valid_ == Valid::nothing) require_room_to_set_up();
    require_convex(false);
    if (!stages.reduction()) reduce_if_it_pays(occasion);
    // A set-up that is stopped half way leaves nothing to rely on.
    const Valid before = std::exchange(valid_, Valid::nothing);
    const Settings& settings = workspace.settings;
    Presolve& presolve = stages.presolve();
    bool kept_matrices = presolve.run(settings, before >= Valid::matrices, model_);
    if (kept_matrices)
        scale_vectors(scaling_, model_);
    else
        take_new_matrices(before);
    if (settings.scaling && has_cost_drifted()) {
        kept_matrices = presolve.run(settings, false, model_);
        take_new_matrices(Valid::same_layout);
    }
    workspace.state.set_up(model_, scaling_, stages.objective_offsets(), workspace.team);
    workspace.newton.set_up(workspace.state, workspace.kkt, workspace.watchdog);
    if (!kept_matrices) workspace.units = caller_units();
    workspace.tally.work += cost_model::new_vectors(size_of(stages.reduced()).size());
    valid_ = Valid::everything;
}

void Prepared::reduce_if_it_pays(Occasion occasion) {
    std::unique_ptr<Reduction> reduction = planner_.reduce_if_it_pays(
        problem, occasion, workspace.settings, workspace.tally, workspace.watchdog);
    if (!reduction) return;
    stages.set_reduction(std::move(reduction));
    valid_ = std::min(valid_, Valid::same_layout);
}

// Scales a model that presolve has just built, and gives it to the KKT system.
void Prepared::take_new_matrices(Valid before) {
    const Settings& settings = workspace.settings;
    workspace.watchdog.check();
    Sparse earlier = stages.presolve().take_earlier_coupling();
    const bool same_size =
        before >= Valid::same_layout && earlier.columns == model_.size() && !earlier.start.empty();
    const bool is_similar = same_size && before >= Valid::similar_matrices;

    const bool keeps_scaling =
        is_similar && (!settings.scaling || still_balances(scaling_, model_));
    if (!keeps_scaling)
        scaling_ = settings.scaling ? equilibrate(model_, settings.other_scaling)
                                    : Scaling{Vector(model_.size(), 1.0)};
    scale_matrices(scaling_, model_);
    scale_vectors(scaling_, model_);
    if (!keeps_scaling) scaled_cost_size_ = cost_size();

    if (is_similar && !model_.coupling.same_pattern(earlier)) cover(earlier, model_.coupling);
    const bool same_pattern = same_size && model_.coupling.same_pattern(earlier);
    earlier = {};
    if (workspace.observer) workspace.observer->build_model(model_);
    workspace.kkt.set_up(model_, same_pattern, settings, workspace.watchdog,
                         [this](const FactorPlan& plan) { approve(plan); });
    workspace.tally.work += cost_model::new_matrices(model_.coupling.nonzeros(), model_.size());
}

void Prepared::require_room_to_set_up() {
    const cost_model::ProblemSize size = size_of(problem);
    const double bytes = memory_model::set_up(size);
    require_room({bytes, memory_model::guess(size), true, workspace.settings.threads});
    pages_at_set_up_peak_ = count_pages().used + bytes;
}

void Prepared::approve(const FactorPlan& plan) {
    ordering_failure_ = plan.ordering_failure;
    const double bytes =
        plan.bytes + plan.working_bytes +
        memory_model::steps(model_.variables, model_.size(), model_.count_limits()) +
        memory_model::answers(size_of(problem));
    const PageCounts pages = count_pages();
    if (workspace.observer) workspace.observer->plan_factor(plan, bytes - pages.spare);
    // A size that is enough must let the next try through its set-up too.
    require_room({bytes, larger(bytes, pages_at_set_up_peak_ - pages.used), false,
                  workspace.settings.threads});
}

bool Prepared::has_cost_drifted() const {
    const double now = cost_size();
    return larger(now, scaled_cost_size_) > kCostDrift * smaller(now, scaled_cost_size_);
}

double Prepared::cost_size() const {
    return larger(max_norm(model_.q), max_norm(model_.P_diagonal));
}

Units Prepared::caller_units() const {
    Units units;
    units.entry = stages.to_caller(workspace.state.unit, 1);
    for (double& unit : units.entry) unit = smaller(unit, 1);
    units.objective = smaller(1 / scaling_.cost, 1);
    const Vector factors = stages.to_caller(scaling_.factor, 1);
    units.variable.assign(factors.begin(), factors.begin() + problem.variables());
    return units;
}

bool Prepared::has_dense_P() const {
    const int couplings = model_.coupling.start[model_.variables];
    const int rows = model_.size() - model_.variables;
    return couplings > model_.variables && rows < model_.variables && workspace.kkt.skips_pinned();
}

}  // namespace qproxip
