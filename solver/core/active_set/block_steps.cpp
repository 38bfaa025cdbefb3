#include "active_set/block_steps.hpp"

namespace qproxip {
namespace {

// The budget: in steps, in the cost of whole factorisations, and in steps that settle nothing.
constexpr int kMostSteps = 25;
constexpr double kMostFactorizations = 4;
constexpr int kMostSetbacks = 2;
// Beyond this share of the limits changing in one whole factorisation, the guess was poor.
constexpr double kMostChanges = 0.03;
// Small enough to leave the answer exact after refinement, and large enough for a singular face.
constexpr double kDelta = 1e-11;
// No step is cheaper than this, because of its products with the whole matrix.
constexpr double kCheapestStep = 0.1;

}  // namespace

double BlockSteps::relative_cost(const std::vector<char>& active) const {
    const State& state = workspace_.state;
    if (!workspace_.kkt.skips_pinned()) return 1;
    const int n = state.model->variables;
    double free = n + dot(state.equality, state.equality);
    const double whole = free;
    for (int k = 0; k < length(active); ++k)
        free += active[k] * (state.limits.entry[k] < n ? -1 : 1);
    return std::clamp(std::pow(free / (whole + kTiny), 3), kCheapestStep, 1.0);
}

void BlockSteps::start(const std::vector<char>& active) {
    const Model& model = *workspace_.state.model;
    active_ = wrong_ = active;
    for (Vector* v : {&diagonal_, &rhs_, &weight_, &target_, &step_, &products_.constraints})
        v->assign(model.size(), 0);
    products_.Px.resize(model.variables);
    spent_ = steps_ = setbacks_ = 0;
    fewest_changes_ = length(active) + 1;
}

bool BlockSteps::advance() {
    State& state = workspace_.state;
    Kkt& kkt = workspace_.kkt;
    const Model& model = *state.model;
    const Limits& limits = state.limits;
    Vector& point = state.iterate.point;
    const int n = model.variables, size = model.size();
    for (int i = 0; i < size; ++i) target_[i] = model.is_equality(i) ? model.upper[i] : kInfinity;
    for (int j : model.held) target_[j] = 0;
    for (int k = 0; k < limits.count(); ++k) {
        active_[k] &= target_[limits.entry[k]] == kInfinity;
        if (active_[k]) target_[limits.entry[k]] = limits.value[k];
    }
    // What a step may not change is pinned: a variable at its bound, an inactive row's y at zero.
    for (int i = 0; i < size; ++i) {
        const bool pinned = (target_[i] < kInfinity) == (i < n);
        diagonal_[i] = (i < n ? 1 : -1) * (pinned ? kPinned : kDelta);
        weight_[i] = !pinned;
        if (pinned) point[i] = i < n ? target_[i] : 0;
    }
    kkt.multiply(point, products_);
    const Vector& sums = products_.constraints;
    const auto gradient = [&](int j) { return products_.Px[j] + model.q[j] + sums[j]; };
    for (int i = 0; i < size; ++i)
        rhs_[i] = weight_[i] == 0 ? 0 : i < n ? -gradient(i) : target_[i] - sums[i];
    const double allowed = 1e-11 * max_norm(rhs_) + 16 * kRoundoff * max_norm(point) + kVanishing;
    for (double& weight : weight_) weight /= allowed;
    kkt.factor(diagonal_, workspace_.watchdog);
    kkt.solve(rhs_, step_);
    ++workspace_.newton_steps, ++workspace_.block_steps;

    const double cost = relative_cost(active_);
    const auto take_step = [&](bool refined) {
        if (refined) kkt.refine(rhs_, weight_, step_, workspace_.watchdog);
        for (int i = 0; i < size; ++i) point[i] = before_[i] + (weight_[i] == 0 ? 0 : step_[i]);
        kkt.multiply(point, products_);
        int changes = 0;
        for (int k = 0; k < limits.count(); ++k) {
            const int i = limits.entry[k];
            const double slack = limits.sign[k] * (limits.value[k] - (i < n ? point[i] : sums[i]));
            const double multiplier = limits.sign[k] * (i < n ? -gradient(i) : point[i]);
            state.iterate.z[k] = active_[k] ? larger(multiplier, 0) : 0;
            state.iterate.s[k] = active_[k] ? 0 : larger(slack, 0);
            changes += wrong_[k] = (active_[k] ? multiplier : slack) < -allowed;
        }
        return changes;
    };
    // Where products cost more than the factor, only a step that may be the last is refined.
    before_ = point;
    int changes = take_step(cost == 1);
    if (changes == 0 && cost < 1) changes = take_step(true);
    for (int k = 0; k < limits.count(); ++k) active_[k] ^= wrong_[k];
    measured = changes == 0 || cost == 1;
    if (measured) state.measure(kkt);
    setbacks_ += changes >= fewest_changes_;
    fewest_changes_ = std::min(fewest_changes_, changes);
    spent_ += cost;
    return ++steps_ < kMostSteps && spent_ < kMostFactorizations &&
           setbacks_ < kMostSetbacks / std::sqrt(cost) &&
           changes * cost <= 4 + limits.count() * kMostChanges;
}

}  // namespace qproxip
