#include "interior/newton.hpp"

namespace qproxip {

void Newton::set_up(const State& state, Kkt& kkt, Watchdog& watchdog) {
    state_ = &state;
    kkt_ = &kkt;
    watchdog_ = &watchdog;
    for (Vector* v : {&W_, &inverse_s_, &inverse_z_}) v->resize(state.limits.count());
    for (Vector* v : {&diagonal_, &change_, &error_weight_}) v->resize(state.model->size());
}

void Newton::allocate(Direction& direction) const {
    for (Vector* v : {&direction.step.s, &direction.step.z, &direction.t}) v->assign(W_.size(), 0);
    for (Vector* v : {&direction.step.point, &direction.rhs, &direction.folded})
        v->assign(diagonal_.size(), 0);
}

QPROXIP_SIMD void Newton::form_diagonal() {
    const Limits& limits = state_->limits;
    const double *s = state_->iterate.s.data(), *z = state_->iterate.z.data();
    const int n = state_->model->variables, size = length(diagonal_), count = limits.count();
    const Deltas deltas = deltas_;
#pragma omp simd
    for (int k = 0; k < count; ++k) {
        inverse_s_[k] = 1 / s[k];
        inverse_z_[k] = 1 / z[k];
        W_[k] = z[k] / (s[k] + deltas.z * z[k]);
    }
    std::fill_n(diagonal_.begin(), n, deltas.x);
    for (int j : state_->model->held) diagonal_[j] = kPinned;
    const double equality_weight = 1 / deltas.y;
    for (int i = n; i < size; ++i) diagonal_[i] = state_->equality[i] * equality_weight;
    for (int k = 0; k < count; ++k) diagonal_[limits.entry[k]] += W_[k];
    for (int i = n; i < size; ++i) diagonal_[i] = -1 / diagonal_[i];
}

QPROXIP_SIMD void Newton::fold(const Residuals& residuals, const Vector& complementarity,
                               Direction& direction) {
    const Limits& limits = state_->limits;
    const int n = state_->model->variables, size = length(diagonal_), count = limits.count();
    double *t = direction.t.data(), *folded = direction.folded.data(), *rhs = direction.rhs.data();
    double* term = direction.step.s.data();
#pragma omp simd
    for (int k = 0; k < count; ++k) {
        t[k] = residuals.limit[k] - complementarity[k] * inverse_z_[k];
        term[k] = limits.sign[k] * W_[k] * t[k];
    }
    std::fill_n(folded, size, 0.0);
    for (int k = 0; k < count; ++k) folded[limits.entry[k]] += term[k];
    for (int j = 0; j < n; ++j) rhs[j] = -residuals.main[j] - folded[j];
    for (int i = n; i < size; ++i) rhs[i] = folded[i] * diagonal_[i] - residuals.main[i];
}

QPROXIP_SIMD void Newton::unfold(const Residuals& residuals, Direction& direction) {
    const Limits& limits = state_->limits;
    const int n = state_->model->variables, size = length(diagonal_), count = limits.count();
    const double *solution = direction.step.point.data(), *t = direction.t.data();
    const double *sign = limits.sign.data(), *r = residuals.limit.data(), *W = W_.data();
    const double *inverse_s = inverse_s_.data(), *inverse_z = inverse_z_.data();
    const int* entry = limits.entry.data();
    double *dv = change_.data(), *ds = direction.step.s.data(), *dz = direction.step.z.data();
    std::copy_n(solution, n, dv);
    for (int i = n; i < size; ++i) dv[i] = (direction.folded[i] - solution[i]) * diagonal_[i];
    const double delta_z = deltas_.z;
    double primal_rate = 0, dual_rate = 0;
#pragma omp simd reduction(max : primal_rate, dual_rate)
    for (int k = 0; k < count; ++k) {
        const double outward = sign[k] * dv[entry[k]];
        const double z_change = W[k] * (outward + t[k]);
        const double s_change = delta_z * z_change - (outward + r[k]);
        dz[k] = z_change;
        ds[k] = s_change;
        primal_rate = larger(primal_rate, -s_change * inverse_s[k]);
        dual_rate = larger(dual_rate, -z_change * inverse_z[k]);
    }
    direction.primal_reach = primal_rate > 0 ? 1 / primal_rate : kInfinity;
    direction.dual_reach = dual_rate > 0 ? 1 / dual_rate : kInfinity;
}

double Newton::solve_cost() const {
    return cost_model::newton_solve(kkt_->cost(), length(diagonal_), length(W_));
}

void Newton::factor(const Deltas& deltas) {
    deltas_ = deltas;
    form_diagonal();
    kkt_->factor(diagonal_, *watchdog_);
    kkt_->charge(cost_model::newton_diagonal(length(diagonal_), length(W_)));
}

void Newton::solve(const Residuals& residuals, const Vector& complementarity,
                   Direction& direction) {
    watchdog_->spend(solve_cost());
    fold(residuals, complementarity, direction);
    kkt_->solve(direction.rhs, direction.step.point);
    unfold(residuals, direction);
    kkt_->charge(solve_cost() - kkt_->cost().solve);
}

QPROXIP_SIMD void Newton::allow_error(double dual, double primal) {
    const int n = state_->model->variables;
    std::fill_n(error_weight_.begin(), n, 1 / dual);
    std::fill(error_weight_.begin() + n, error_weight_.end(), 1 / primal);
    for (int j : state_->model->held) error_weight_[j] = 0;
}

Kkt::Refinement Newton::refine(const Residuals& residuals, Direction& direction) {
    const auto outcome =
        kkt_->refine(direction.rhs, error_weight_, direction.step.point, *watchdog_);
    if (outcome.changed) unfold(residuals, direction);
    return outcome;
}

QPROXIP_SIMD void move(Iterate& iterate, const Iterate& step, int variables, double primal_length,
                       double dual_length) {
    for (int j = 0; j < variables; ++j) iterate.point[j] += primal_length * step.point[j];
    for (int i = variables; i < length(step.point); ++i)
        iterate.point[i] += dual_length * step.point[i];
    for (int k = 0; k < length(step.s); ++k) iterate.s[k] += primal_length * step.s[k];
    for (int k = 0; k < length(step.z); ++k) iterate.z[k] += dual_length * step.z[k];
}

}  // namespace qproxip
