#include "interior/two_loop.hpp"

namespace qproxip {
namespace {

enum Factor { kAlphaX, kAlphaY, kAlphaZ, kAlphaBarrier, kAlphaTolerance };

// The paper's set-up table.
constexpr Deltas kFirstDeltas{1, 10, 10};
constexpr double kFirstBarrier = 1;
constexpr double kSmallestDelta = 1e-12;
constexpr double kSmallestBarrier = 1e-16;
constexpr double kToleranceShare = 0.1;

constexpr double kBoundaryFraction = 0.995;
constexpr double kArmijo = 1e-4;
constexpr int kMeritMemory = 5;
constexpr int kMostBacktracks = 30;

// The paper pivots. LDL' does not, so a solve that refinement cannot mend raises the deltas.
constexpr double kWantedSolveError = 1e-10;
constexpr double kLargestSolveError = 1e-5;
constexpr double kLargestRaisedDelta = 1e-6;

}  // namespace

const Interface& TwoLoop::interface() {
    static const Interface names{{"sigma_prim", "sigma_dual", "sigma_nu", "sigma_eps"},
                                 {{"alpha_x", 0.05, 0.95, 0.15},
                                  {"alpha_y", 0.05, 0.95, 0.2},
                                  {"alpha_z", 0.05, 0.95, 0.2},
                                  {"alpha_nu", 0.05, 0.95, 0.2},
                                  {"alpha_eps", 0.05, 0.95, 0.2}}};
    return names;
}

std::pair<double, double> TwoLoop::paper_residuals() const {
    const State& state = workspace_.state;
    const int n = state.model->variables;
    double primal = max_norm(state.residuals.main.data() + n, state.model->size() - n);
    for (int k = 0; k < state.limits.count(); ++k) {
        const double slack = state.iterate.s[k] - state.residuals.limit[k];
        primal = larger(primal, std::abs(smaller(slack, state.iterate.z[k])));
    }
    return {primal, state.progress.dual};
}

void TwoLoop::observe(Features& features) const {
    const auto [primal, dual] = paper_residuals();
    const auto sigma = [](double value) { return static_cast<float>(-std::log(value)); };
    features = {sigma(primal / primal_norm_ + 1e-9), sigma(dual / dual_norm_ + 1e-9),
                sigma(barrier_ + 1e-17), sigma(tolerance_ + 1e-9)};
}

void TwoLoop::start(const ModelPoint* warm) {
    last_length_ = 0;
    State& state = workspace_.state;
    const Model& model = *state.model;
    const Limits& limits = state.limits;
    Iterate& iterate = state.iterate;
    const int n = model.variables, count = limits.count();
    workspace_.newton.allocate(direction_);
    workspace_.newton.allocate(corrected_);
    complementarity_.resize(count);
    corrected_complementarity_.resize(count);
    products_ = {Vector(n), Vector(model.size())};

    state.move_to(warm, workspace_.kkt);
    for (int k = 0; k < count; ++k) {
        iterate.s[k] = larger(iterate.s[k], 1);
        iterate.z[k] = larger(iterate.z[k], kFirstBarrier / iterate.s[k]);
    }
    state.measure(workspace_.kkt);

    const Sparse& K = model.coupling;
    const int in_P = K.start[n];
    const double constraints =
        larger(max_norm(K.value.data() + in_P, K.nonzeros() - in_P), count > 0 ? 1 : 0);
    primal_norm_ = std::max({constraints, max_norm(limits.value), kRoundoff});
    for (int i = n; i < model.size(); ++i)
        if (model.is_equality(i)) primal_norm_ = larger(primal_norm_, std::abs(model.upper[i]));
    dual_norm_ = std::max({constraints, max_norm(model.P_diagonal), max_norm(model.q), kRoundoff});

    const auto [primal, dual] = paper_residuals();
    deltas_ = kFirstDeltas;
    barrier_ = kFirstBarrier;
    delta_floor_ = kSmallestDelta;
    tolerance_ = kToleranceShare * larger(smaller(primal, dual), workspace_.settings.eps_abs);
    solve_subproblem();
}

void TwoLoop::advance(const Action& action) {
    deltas_ = {larger(delta_floor_, action[kAlphaX] * deltas_.x),
               larger(delta_floor_, action[kAlphaY] * deltas_.y),
               larger(delta_floor_, action[kAlphaZ] * deltas_.z)};
    barrier_ = larger(kSmallestBarrier, action[kAlphaBarrier] * barrier_);
    tolerance_ =
        larger(kToleranceShare * workspace_.settings.eps_abs, action[kAlphaTolerance] * tolerance_);
    solve_subproblem();
}

void TwoLoop::solve_subproblem() {
    const Settings& settings = workspace_.settings;
    centre_ = workspace_.state.iterate;
    Vector merits{0};
    measure_subproblem();
    for (int inner = 0;
         inner < settings.max_inner_iter && workspace_.tally.newton_steps < settings.max_iter;
         ++inner) {
        find_direction();
        ++workspace_.tally.newton_steps;
        if (!search_line(merits)) break;
        workspace_.state.measure(workspace_.kkt);
        if (measure_subproblem() <= tolerance_) break;
    }
}

// The right-hand side of the paper's Newton system. Returns its norm.
double TwoLoop::measure_subproblem() {
    const State& state = workspace_.state;
    const Iterate& at = state.iterate;
    proximal_ = state.residuals;
    for (int i = 0; i < length(at.point); ++i) {
        const double delta =
            i < state.model->variables ? deltas_.x : -deltas_.y * state.equality[i];
        proximal_.main[i] += delta * (at.point[i] - centre_.point[i]);
    }
    for (int k = 0; k < length(at.s); ++k) {
        proximal_.limit[k] -= deltas_.z * (at.z[k] - centre_.z[k]);
        complementarity_[k] = at.s[k] * at.z[k] - barrier_;
    }
    return std::max(
        {max_norm(proximal_.main), max_norm(proximal_.limit), max_norm(complementarity_)});
}

void TwoLoop::find_direction() {
    Newton& newton = workspace_.newton;
    Kkt::Tolerance tolerance{};
    while (true) {
        newton.factor(deltas_);
        newton.solve({proximal_, complementarity_}, direction_);
        const double allowed = kWantedSolveError * newton.rhs_size() + 1e-300;
        tolerance = {allowed, allowed};
        const double error =
            newton.refine({proximal_, complementarity_}, tolerance, direction_).error *
            kWantedSolveError;
        const double weakest = std::min({deltas_.x, deltas_.y, deltas_.z});
        if (error <= kLargestSolveError || weakest >= kLargestRaisedDelta) break;
        delta_floor_ = 10 * weakest;
        deltas_ = {larger(deltas_.x, delta_floor_), larger(deltas_.y, delta_floor_),
                   larger(deltas_.z, delta_floor_)};
        measure_subproblem();
    }
    if (complementarity_.empty()) return;

    // The centrality correction adds the product ds dz that the linearisation left out.
    for (int k = 0; k < length(complementarity_); ++k)
        corrected_complementarity_[k] =
            complementarity_[k] + direction_.step.s[k] * direction_.step.z[k];
    newton.solve({proximal_, corrected_complementarity_}, corrected_);
    newton.refine({proximal_, corrected_complementarity_}, tolerance, corrected_);
    if (boundary_length(corrected_) >= boundary_length(direction_) &&
        merit_slope(corrected_, parabola(corrected_)) < 0)
        std::swap(direction_, corrected_);
}

double TwoLoop::boundary_length(const Direction& direction) const {
    return smaller(1, kBoundaryFraction * smaller(direction.primal_reach, direction.dual_reach));
}

// With e a block's residual and dw its multipliers' step, Newton's equations make the block's
// constraints change by u = delta dw - e. That gives the merit's change without subtracting
// values of size 1 / delta.
TwoLoop::Parabola TwoLoop::parabola(const Direction& direction) {
    const State& state = workspace_.state;
    const Iterate& step = direction.step;
    Parabola result{dot(state.iterate.z, step.s), 0};
    const auto add_penalty = [&](double e, double dw, double delta) {
        const double u = delta * dw - e;
        result.slope += e * (u - e) / delta;
        result.curvature += (u * u + e * e) / delta;
    };
    workspace_.kkt.multiply(step.point, products_);
    for (int i = 0; i < length(step.point); ++i) {
        if (i < state.model->variables) {
            result.slope += proximal_.main[i] * step.point[i];
            result.curvature += step.point[i] * (products_.Px[i] + deltas_.x * step.point[i]);
        } else if (state.equality[i] != 0) {
            add_penalty(proximal_.main[i], step.point[i], deltas_.y);
        }
    }
    for (int k = 0; k < length(step.z); ++k) add_penalty(proximal_.limit[k], step.z[k], deltas_.z);
    return result;
}

double TwoLoop::merit_slope(const Direction& direction, const Parabola& smooth) const {
    const Vector& s = workspace_.state.iterate.s;
    double slope = smooth.slope;
    for (int k = 0; k < length(s); ++k) slope -= barrier_ * direction.step.s[k] / s[k];
    return slope;
}

// Nonmonotone: a step must improve on the worst of the last few merits, which are kept as
// differences from the current one.
bool TwoLoop::search_line(Vector& merits) {
    State& state = workspace_.state;
    const Parabola smooth = parabola(direction_);
    const double slope = merit_slope(direction_, smooth);
    const double worst = *std::max_element(merits.begin(), merits.end());
    double step_length = boundary_length(direction_);
    for (int backtrack = 0; backtrack < kMostBacktracks; ++backtrack, step_length /= 2) {
        double change = step_length * (smooth.slope + step_length * smooth.curvature / 2);
        for (int k = 0; k < state.limits.count(); ++k)
            change -=
                barrier_ * std::log1p(step_length * direction_.step.s[k] / state.iterate.s[k]);
        workspace_.tally.work += cost_model::line_search_trial(state.limits.count());
        if (!(change <= worst + kArmijo * step_length * slope)) continue;
        move(state, direction_.step, step_length, step_length);
        last_length_ = step_length;
        for (double& merit : merits) merit -= change;
        if (length(merits) == kMeritMemory) merits.erase(merits.begin());
        merits.push_back(0);
        return true;
    }
    return false;
}

}  // namespace qproxip
