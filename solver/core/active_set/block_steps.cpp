#include "active_set/block_steps.hpp"

namespace qproxip {
namespace {

// Whatever the budget, they end after so many steps, or so many that settle nothing.
constexpr int kMostSteps = 25;
constexpr int kMostSetbacks = 2;
// Beyond a few limits and this share of all changing in one whole factorisation, the guess was
// poor.
constexpr double kFewChanges = 4;
constexpr double kMostChanges = 0.03;
// Small enough to leave the answer exact after refinement, and large enough for a singular face.
constexpr double kDelta = 1e-11;
// An error is negligible at this share of the right-hand side, plus this share of the point.
constexpr double kNegligibleShare = 1e-11;
constexpr double kPointRounding = 16 * kRoundoff;

}  // namespace

double BlockSteps::relative_cost(const Flags& active) const {
    const State& state = workspace_.state;
    if (!workspace_.kkt.skips_pinned()) return 1;
    const int n = state.model->variables;
    const double whole = n + state.equalities;
    double free = whole;
    for (int k = 0; k < length(active); ++k)
        free += active[k] * (state.limits.entry[k] < n ? -1 : 1);
    return cost_model::block_step_share(free / (whole + kTiny));
}

void BlockSteps::start(const Flags& active, double budget) {
    const Model& model = *workspace_.state.model;
    first_iterate_ = workspace_.state.iterate;
    active_ = active;
    wrong_.resize(active.size());
    for (Vector* v : {&diagonal_, &rhs_, &target_, &step_, &products_.constraints})
        v->assign(model.size(), 0);
    products_.Px.resize(model.variables);
    budget_ = budget;
    spent_ = steps_ = setbacks_ = 0;
    fewest_changes_ = length(active) + 1;
}

void BlockSteps::undo() {
    std::swap(workspace_.state.iterate, first_iterate_);
    workspace_.state.measure(workspace_.kkt);
}

BlockSteps::Step BlockSteps::advance() {
    State& state = workspace_.state;
    choose_targets();
    const double negligible = pose_system();
    workspace_.kkt.factor(diagonal_, workspace_.watchdog);
    workspace_.kkt.solve(rhs_, step_);
    ++workspace_.tally.newton_steps;
    ++workspace_.tally.block_steps;

    // Where products cost more than the factor, only a step that may be the last is refined.
    const double cost = relative_cost(active_);
    const bool cheap = cost < 1;
    point_before_ = state.iterate.point;
    int changes = take_step(!cheap, negligible);
    if (changes == 0 && cheap) changes = take_step(true, negligible);
    const bool measured = changes == 0 || !cheap;
    if (measured) state.measure(workspace_.kkt);

    for (int k = 0; k < length(active_); ++k) active_[k] ^= wrong_[k];
    ++steps_;
    spent_ += cost;
    setbacks_ += changes >= fewest_changes_;
    fewest_changes_ = std::min(fewest_changes_, changes);
    const bool within_budget =
        steps_ < kMostSteps && spent_ < budget_ && setbacks_ < kMostSetbacks / std::sqrt(cost);
    const bool settling = changes * cost <= kFewChanges + length(active_) * kMostChanges;
    return {measured, within_budget && settling};
}

// An entry can be held at one value only, so a second active limit of it is dropped.
void BlockSteps::choose_targets() {
    const Model& model = *workspace_.state.model;
    const Limits& limits = workspace_.state.limits;
    for (int i = 0; i < model.size(); ++i)
        target_[i] = model.is_equality(i) ? model.upper[i] : kInfinity;
    for (int j : model.held) target_[j] = 0;
    for (int k = 0; k < limits.count(); ++k) {
        active_[k] &= target_[limits.entry[k]] == kInfinity;
        if (active_[k]) target_[limits.entry[k]] = limits.value[k];
    }
}

// What a step may not change is pinned: a variable at its bound, and an inactive row's y at zero.
// Returns the size of a negligible error.
double BlockSteps::pose_system() {
    const Model& model = *workspace_.state.model;
    Vector& point = workspace_.state.iterate.point;
    const int n = model.variables;
    for (int i = 0; i < model.size(); ++i) {
        const bool pinned = (target_[i] < kInfinity) == (i < n);
        diagonal_[i] = (i < n ? 1 : -1) * (pinned ? kPinned : kDelta);
        if (pinned) point[i] = i < n ? target_[i] : 0;
    }
    workspace_.kkt.multiply(point, products_);
    for (int i = 0; i < model.size(); ++i) {
        const double residual = i < n ? -gradient(i) : target_[i] - products_.constraints[i];
        rhs_[i] = is_pinned(i) ? 0 : residual;
    }
    return kNegligibleShare * max_norm(rhs_) + kPointRounding * max_norm(point) + kVanishing;
}

// Returns how many limits turn out to be on the wrong side.
int BlockSteps::take_step(bool refined, double negligible) {
    Iterate& iterate = workspace_.state.iterate;
    const Limits& limits = workspace_.state.limits;
    const int n = workspace_.state.model->variables;
    Vector& point = iterate.point;
    if (refined) workspace_.kkt.refine(rhs_, {negligible, negligible}, step_, workspace_.watchdog);
    for (int i = 0; i < length(point); ++i)
        point[i] = point_before_[i] + (is_pinned(i) ? 0 : step_[i]);
    workspace_.kkt.multiply(point, products_);
    int changes = 0;
    for (int k = 0; k < limits.count(); ++k) {
        const int i = limits.entry[k];
        const double value = i < n ? point[i] : products_.constraints[i];
        const double slack = limits.sign[k] * (limits.value[k] - value);
        const double multiplier = limits.sign[k] * (i < n ? -gradient(i) : point[i]);
        iterate.z[k] = active_[k] ? larger(multiplier, 0) : 0;
        iterate.s[k] = active_[k] ? 0 : larger(slack, 0);
        wrong_[k] = (active_[k] ? multiplier : slack) < -negligible;
        changes += wrong_[k];
    }
    return changes;
}

double BlockSteps::gradient(int variable) const {
    return products_.Px[variable] + workspace_.state.model->q[variable] +
           products_.constraints[variable];
}

}  // namespace qproxip
