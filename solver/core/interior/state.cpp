#include "interior/state.hpp"

namespace qproxip {

void State::set_up(const Model& new_model, const Scaling& scaling, double objective_shift) {
    model = &new_model;
    scaling_ = &scaling;
    objective_shift_ = objective_shift;
    curvature_ = max_norm(model->P_diagonal);
    const int n = model->variables, size = model->size();
    for (Vector* v : {&equality, &unit, &rhs_, &multiplier_, &values, &iterate.point,
                      &residuals.main, &products_.constraints})
        v->assign(size, 0);
    products_.Px.resize(n);
    int count = 0;
    for (int i = 0; i < size; ++i) {
        unit[i] = 1 / (i < n ? scaling.factor[i] * scaling.cost : scaling.factor[i]);
        if (model->is_equality(i)) {
            equality[i] = 1;
            rhs_[i] = model->upper[i];
        } else {
            count += std::isfinite(model->lower[i]) + std::isfinite(model->upper[i]);
        }
    }
    limits.entry.resize(count);
    for (Vector* v :
         {&limits.sign, &limits.value, &limit_unit, &iterate.s, &iterate.z, &residuals.limit})
        v->resize(count);
    int k = 0;
    for (const auto& [side, sign] : {std::pair{&model->lower, -1.0}, {&model->upper, 1.0}}) {
        for (int i = 0; i < size; ++i) {
            if (equality[i] != 0 || !std::isfinite((*side)[i])) continue;
            limits.entry[k] = i;
            limits.sign[k] = sign;
            limits.value[k] = (*side)[i];
            limit_unit[k++] = i < n ? scaling.factor[i] : unit[i];
        }
    }
}

QPROXIP_SIMD void State::net_multipliers(const Iterate& of, Vector& multiplier) const {
    for (int i = 0; i < length(equality); ++i) multiplier[i] = equality[i] * of.point[i];
    for (int k = 0; k < limits.count(); ++k)
        multiplier[limits.entry[k]] += limits.sign[k] * of.z[k];
}

QPROXIP_SIMD void State::evaluate() {
    const int n = model->variables, size = model->size(), count = limits.count();
    const double *x = iterate.point.data(), *Px = products_.Px.data(), *q = model->q.data();
    const double *product = products_.constraints.data(), *multiplier = multiplier_.data();
    const double *to_caller = unit.data(), *factor = scaling_->factor.data();
    double *main = residuals.main.data(), *v = values.data();
    double dual = 0, caller_dual = 0, dual_scale = 0, primal_scale = 0, leak = 0;
    double quadratic = 0, linear = 0, primal_size = 0;
#pragma omp simd reduction(max : dual, caller_dual, dual_scale, primal_scale, leak, primal_size) \
    reduction(+ : quadratic, linear)
    for (int j = 0; j < n; ++j) {
        const double pressure = product[j] + multiplier[j], r = Px[j] + q[j] + pressure;
        const double terms = larger(larger(std::abs(Px[j]), std::abs(q[j])),
                                    larger(std::abs(product[j]), std::abs(multiplier[j])));
        main[j] = r;
        v[j] = x[j];
        dual = larger(dual, std::abs(r));
        caller_dual = larger(caller_dual, std::abs(r) * to_caller[j]);
        dual_scale = larger(dual_scale, terms * to_caller[j]);
        primal_scale = larger(primal_scale, std::abs(x[j]) * factor[j]);
        primal_size = larger(primal_size, std::abs(x[j]));
        leak = larger(leak, std::abs(pressure));
        quadratic += x[j] * Px[j];
        linear += x[j] * q[j];
    }
    const double *rhs = rhs_.data(), *is_equality = equality.data();
    double primal = 0, caller_primal = 0, support = 0;
#pragma omp simd reduction(max : primal, caller_primal, primal_scale) reduction(+ : support)
    for (int i = n; i < size; ++i) {
        const double r = is_equality[i] * (product[i] - rhs[i]);
        main[i] = r;
        v[i] = product[i];
        primal = larger(primal, std::abs(r));
        caller_primal = larger(caller_primal, std::abs(r) * to_caller[i]);
        primal_scale = larger(primal_scale, std::abs(product[i]) * to_caller[i]);
        support += rhs[i] * multiplier[i];
    }
    const double *s = iterate.s.data(), *z = iterate.z.data(), *sign = limits.sign.data();
    const double *value = limits.value.data(), *slack_unit = limit_unit.data();
    const int* entry = limits.entry.data();
    double* residual = residuals.limit.data();
    double sum = 0, smallest = kInfinity, largest = 0, complementarity = 0;
    const double inverse_cost = 1 / scaling_->cost;
#pragma omp simd reduction(max : primal, caller_primal, largest, complementarity) \
    reduction(min : smallest) reduction(+ : support, sum)
    for (int k = 0; k < count; ++k) {
        const double violation = sign[k] * (v[entry[k]] - value[k]), pair = s[k] * z[k];
        // A far limit's residual cannot fall below the rounding of its slack, and need not.
        const double r = violation + s[k];
        residual[k] = std::abs(r) > 2 * kRoundoff * s[k] ? r : 0;
        primal = larger(primal, std::abs(residual[k]));
        caller_primal = larger(caller_primal, violation * slack_unit[k]);
        complementarity = larger(complementarity, smaller(-violation * slack_unit[k],
                                                          z[k] * inverse_cost / slack_unit[k]));
        support += sign[k] * value[k] * z[k];
        sum += pair;
        smallest = smaller(smallest, pair);
        largest = larger(largest, pair);
    }
    const double gap_scale = std::max({std::abs(quadratic), std::abs(support), std::abs(linear),
                                       std::abs(linear + objective_shift_ * scaling_->cost)});
    progress = {{{caller_primal, primal_scale},
                 {caller_dual, dual_scale},
                 {std::abs(quadratic + linear + support) * inverse_cost, gap_scale * inverse_cost},
                 complementarity,
                 (quadratic / 2 + linear) * inverse_cost},
                primal,
                dual,
                count > 0 ? sum / count : 0,
                primal_size,
                max_norm(multiplier_),
                quadratic,
                linear,
                support,
                leak,
                smallest,
                largest,
                curvature_};
}

void State::measure(Kkt& kkt) {
    net_multipliers(iterate, multiplier_);
    std::copy(multiplier_.begin() + model->variables, multiplier_.end(),
              iterate.point.begin() + model->variables);
    for (int j : model->held) iterate.point[j] = 0;
    kkt.multiply(iterate.point, products_);
    for (int j : model->held)
        multiplier_[j] = -(products_.Px[j] + model->q[j] + products_.constraints[j]);
    evaluate();
    kkt.charge(cost_model::residuals(model->size(), limits.count()));
}

void State::move_to(const ModelPoint* point, Kkt& kkt, bool measured) {
    const int n = model->variables;
    for (int i = 0; i < model->size(); ++i)
        iterate.point[i] = !point ? 0 : i < n ? point->x[i] : point->multiplier[i];
    for (int j : model->held) iterate.point[j] = 0;
    kkt.multiply(iterate.point, products_);
    for (int k = 0; k < limits.count(); ++k) {
        const int i = limits.entry[k];
        const double value = i < n ? iterate.point[i] : products_.constraints[i];
        iterate.s[k] = larger(limits.sign[k] * (limits.value[k] - value), 0);
        iterate.z[k] = point ? larger(limits.sign[k] * point->multiplier[i], 0) : 0;
    }
    if (measured) measure(kkt);
}

ModelPoint State::unscaled(const Iterate& of) const {
    const int n = model->variables;
    ModelPoint point{Vector(n), Vector(model->size())};
    net_multipliers(of, point.multiplier);
    for (int j = 0; j < n; ++j) {
        point.x[j] = of.point[j] * scaling_->factor[j];
        point.multiplier[j] *= unit[j];
    }
    for (int i = n; i < model->size(); ++i)
        point.multiplier[i] *= scaling_->factor[i] / scaling_->cost;
    return point;
}

ModelPoint State::scaled(ModelPoint point) const {
    for (int j = 0; j < model->variables; ++j) {
        point.x[j] /= scaling_->factor[j];
        point.multiplier[j] /= unit[j];
    }
    for (int i = model->variables; i < model->size(); ++i)
        point.multiplier[i] *= scaling_->cost / scaling_->factor[i];
    return point;
}

}  // namespace qproxip
