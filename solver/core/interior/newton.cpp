#include "interior/newton.hpp"

namespace qproxip {

void Newton::set_up(const State& state, Kkt& kkt, Watchdog& watchdog) {
    state_ = &state;
    kkt_ = &kkt;
    watchdog_ = &watchdog;
    for (Vector* v : {&diagonal_, &rhs_}) v->resize(state.model->size());
}

void Newton::allocate(Direction& direction) const {
    direction.step.point.assign(diagonal_.size(), 0);
    direction.step.s.assign(state_->limits.count(), 0);
    direction.step.z.assign(state_->limits.count(), 0);
}

QPROXIP_SIMD void Newton::form_diagonal(const Section& section) {
    const int first_row = section.first_row, end = section.end;
    const int first_limit = section.first_limit, end_limit = section.end_limit;
    const double *s = state_->iterate.s.data(), *z = state_->iterate.z.data();
    double* diagonal = diagonal_.data();
    const Deltas deltas = deltas_;
    double W[kSectionLimits];
#pragma omp simd
    for (int k = first_limit; k < end_limit; ++k)
        W[k - first_limit] = z[k] / (s[k] + deltas.z * z[k]);
    add_up_sides(state_->limits, section, 1, W, diagonal + section.first);
    for (int j = section.first; j < first_row; ++j) diagonal[j] += deltas.x;
    const double equality_weight = 1 / deltas.y;
    const float* equality = state_->equality.data();
    for (int i = first_row; i < end; ++i)
        diagonal[i] = -1 / (diagonal[i] + equality[i] * equality_weight);
}

QPROXIP_SIMD void Newton::fold(const Section& section, const Aim& aim) {
    const int first = section.first, first_row = section.first_row, end = section.end;
    const int first_limit = section.first_limit, end_limit = section.end_limit;
    const double *r = aim.residuals.limit.data(), *c = aim.complementarity.data();
    const double *s = state_->iterate.s.data(), *z = state_->iterate.z.data();
    const double delta_z = deltas_.z;
    const double relaxation = aim.relaxation;
    double terms[kSectionLimits];
#pragma omp simd
    for (int k = first_limit; k < end_limit; ++k) {
        terms[k - first_limit] = (z[k] * (r[k] - relaxation) - c[k]) / (s[k] + delta_z * z[k]);
    }
    const double *main = aim.residuals.main.data(), *diagonal = diagonal_.data();
    double* rhs = rhs_.data();
    double folded[kSectionEntries];
    add_up_sides(state_->limits, section, -1, terms, folded);
    for (int j = first; j < first_row; ++j) rhs[j] = -main[j] - folded[j - first];
    for (int i = first_row; i < end; ++i) rhs[i] = folded[i - first] * diagonal[i] - main[i];
}

QPROXIP_SIMD Newton::Rates Newton::unfold(const Section& section, const Aim& aim,
                                          Iterate& step) const {
    const int first = section.first, first_row = section.first_row, end = section.end;
    const double *solution = step.point.data(), *rhs = rhs_.data(), *diagonal = diagonal_.data();
    // A row's change follows from its own equation. Only those of inequalities are used.
    double table[kSectionLimits];
    double* dv = table + section.entries();
    std::copy(solution + first, solution + first_row, dv);
    for (int i = first_row; i < end; ++i) dv[i - first] = rhs[i] - solution[i] * diagonal[i];

    const double *r = aim.residuals.limit.data(), *c = aim.complementarity.data();
    const double *s = state_->iterate.s.data(), *z = state_->iterate.z.data();
    const int end_limit = section.end_limit;
    const double delta_z = deltas_.z;
    const double relaxation = aim.relaxation;
    double *ds = step.s.data(), *dz = step.z.data();
    const int first_limit = section.first_limit;
    double change[kSectionLimits];
    spread_outwards(state_->limits, section, table, change);
    double primal_rate = 0, dual_rate = 0;
#pragma omp simd reduction(max : primal_rate, dual_rate)
    for (int k = first_limit; k < end_limit; ++k) {
        const double outward = change[k - first_limit];
        const double residual = r[k] - relaxation;
        const double z_change = (z[k] * (outward + residual) - c[k]) / (s[k] + delta_z * z[k]);
        const double s_change = delta_z * z_change - (outward + residual);
        dz[k] = z_change;
        ds[k] = s_change;
        primal_rate = larger(primal_rate, -s_change / s[k]);
        dual_rate = larger(dual_rate, -z_change / z[k]);
    }
    return {primal_rate, dual_rate};
}

void Newton::fold(const Aim& aim, Direction& direction, const SectionWriter& write) {
    state_->sections.each([&](const Section& section) {
        if (write) write(section);
        fold(section, aim);
    });
    direction.number = ++solves_;
}

void Newton::unfold(const Aim& aim, Direction& direction) const {
    const Rates rates = state_->sections.reduce(
        [&](const Section& section) { return unfold(section, aim, direction.step); },
        [](Rates a, Rates b) { return Rates{larger(a.primal, b.primal), larger(a.dual, b.dual)}; },
        true);
    direction.primal_reach = rates.primal > 0 ? 1 / rates.primal : kInfinity;
    direction.dual_reach = rates.dual > 0 ? 1 / rates.dual : kInfinity;
}

double Newton::solve_cost() const {
    return cost_model::newton_solve(kkt_->cost(), length(diagonal_), state_->limits.count());
}

void Newton::factor(const Deltas& deltas) {
    deltas_ = deltas;
    state_->sections.each([&](const Section& section) { form_diagonal(section); });
    for (int j : state_->model->held) diagonal_[j] = kPinned;
    kkt_->factor(diagonal_, *watchdog_);
    kkt_->charge(cost_model::newton_diagonal(length(diagonal_), state_->limits.count()));
}

void Newton::solve(const Aim& aim, Direction& direction, const SectionWriter& write) {
    watchdog_->spend(solve_cost());
    fold(aim, direction, write);
    kkt_->solve(rhs_, direction.step.point);
    unfold(aim, direction);
    kkt_->charge(solve_cost() - kkt_->cost().solve);
}

Kkt::Refinement Newton::refine(const Aim& aim, Kkt::Tolerance tolerance, Direction& direction) {
    const bool rhs_is_of_another = direction.number != solves_;
    if (rhs_is_of_another) fold(aim, direction, nullptr);
    const auto outcome = kkt_->refine(rhs_, tolerance, direction.step.point, *watchdog_);
    if (outcome.changed) unfold(aim, direction);
    return outcome;
}

namespace {

QPROXIP_INLINE void add_scaled(double factor, const Vector& step, int first, int end, Vector& to) {
    const double* from = step.data();
    double* target = to.data();
#pragma omp simd
    for (int i = first; i < end; ++i) target[i] += factor * from[i];
}

QPROXIP_SIMD void move_section(const Section& section, const Iterate& step, double primal_length,
                               double dual_length, Iterate& iterate) {
    add_scaled(primal_length, step.point, section.first, section.first_row, iterate.point);
    add_scaled(dual_length, step.point, section.first_row, section.end, iterate.point);
    add_scaled(primal_length, step.s, section.first_limit, section.end_limit, iterate.s);
    add_scaled(dual_length, step.z, section.first_limit, section.end_limit, iterate.z);
}

}  // namespace

void move(State& state, const Iterate& step, double primal_length, double dual_length) {
    state.sections.each([&](const Section& section) {
        move_section(section, step, primal_length, dual_length, state.iterate);
    });
}

}  // namespace qproxip
