#include "interior/state.hpp"

namespace qproxip {

// Largest entries and totals over some sections. Those named `caller_` are in the caller's units.
struct State::Sums {
    double primal = 0, dual = 0, primal_size = 0, dual_size = 0, dual_leak = 0;
    double caller_primal = 0, caller_dual = 0, caller_primal_scale = 0, caller_dual_scale = 0;
    double caller_complementarity = 0;
    double quadratic = 0, linear = 0, support = 0, products = 0;
    double smallest_product = kInfinity, largest_product = 0;

    static Sums merge(Sums a, const Sums& b) {
        for (double Sums::* largest :
             {&Sums::primal, &Sums::dual, &Sums::primal_size, &Sums::dual_size, &Sums::dual_leak,
              &Sums::caller_primal, &Sums::caller_dual, &Sums::caller_primal_scale,
              &Sums::caller_dual_scale, &Sums::caller_complementarity, &Sums::largest_product})
            a.*largest = larger(a.*largest, b.*largest);
        for (double Sums::* total :
             {&Sums::quadratic, &Sums::linear, &Sums::support, &Sums::products})
            a.*total += b.*total;
        a.smallest_product = smaller(a.smallest_product, b.smallest_product);
        return a;
    }
};

void State::set_up(const Model& new_model, const Scaling& scaling, ObjectiveOffsets offsets,
                   Team& team) {
    model = &new_model;
    scaling_ = &scaling;
    offsets_ = offsets;
    curvature_ = max_norm(model->P_diagonal);
    const int n = model->variables, size = model->size();
    is_mostly_linear = std::count(model->P_diagonal.begin(), model->P_diagonal.end(), 0) > n / 2;
    for (Vector* v : {&unit, &iterate.point, &residuals.main, &products_.constraints})
        v->resize(size);
    equality.resize(size);
    equalities = 0;
    products_.Px.resize(n);
    bound_multiplier_.resize(n);
    int count = 0;
    for (int i = 0; i < size; ++i) {
        unit[i] = 1 / (i < n ? scaling.factor[i] * scaling.cost : scaling.factor[i]);
        equality[i] = model->is_equality(i);
        equalities += model->is_equality(i);
        if (equality[i] == 0)
            count += std::isfinite(model->lower[i]) + std::isfinite(model->upper[i]);
    }
    limits.entry.resize(count);
    limits.sign.resize(count);
    limits.side.resize(count);
    for (Vector* v : {&limits.value, &limit_unit, &iterate.s, &iterate.z, &residuals.limit})
        v->resize(count);
    sections.cut(n, size, team);
    int k = 0;
    for (Section& section : sections) {
        section.first_limit = k;
        for (const auto& [side, sign] : {std::pair{&model->lower, -1.0}, {&model->upper, 1.0}}) {
            for (int i = section.first; i < section.end; ++i) {
                if (equality[i] != 0 || !std::isfinite((*side)[i])) continue;
                limits.entry[k] = i;
                limits.sign[k] = sign;
                limits.side[k] = i - section.first + (sign > 0 ? section.entries() : 0);
                limits.value[k] = (*side)[i];
                limit_unit[k++] = i < n ? scaling.factor[i] : unit[i];
            }
        }
        section.end_limit = k;
    }
}

// `multiplier` starts at the section's first entry.
QPROXIP_SIMD void State::net_multipliers(const Section& section, const Iterate& of,
                                         double* multiplier) const {
    const auto [first, first_row, end, first_limit, end_limit] = section;
    add_up_sides(limits, section, -1, of.z.data() + first_limit, multiplier);
    for (int i = first_row; i < end; ++i) multiplier[i - first] += equality[i] * of.point[i];
}

QPROXIP_SIMD State::Sums State::evaluate(const Section& section) {
    const int first = section.first, first_row = section.first_row, end = section.end;
    const double *point = iterate.point.data(), *Px = products_.Px.data(), *q = model->q.data();
    const double *product = products_.constraints.data(), *z_box = bound_multiplier_.data();
    const double *to_caller = unit.data(), *factor = scaling_->factor.data();
    double* main = residuals.main.data();
    double values[kSectionEntries];
    double dual = 0, caller_dual = 0, dual_scale = 0, primal_scale = 0, leak = 0;
    double quadratic = 0, linear = 0, primal_size = 0, dual_size = 0;
#pragma omp simd reduction(max : dual, caller_dual, dual_scale, primal_scale, leak, primal_size, \
                               dual_size) reduction(+ : quadratic, linear)
    for (int j = first; j < first_row; ++j) {
        const double x = point[j];
        const double pressure = product[j] + z_box[j];
        const double r = Px[j] + q[j] + pressure;
        const double terms = larger(larger(std::abs(Px[j]), std::abs(q[j])),
                                    larger(std::abs(product[j]), std::abs(z_box[j])));
        main[j] = r;
        values[j - first] = x;
        dual = larger(dual, std::abs(r));
        caller_dual = larger(caller_dual, std::abs(r) * to_caller[j]);
        dual_scale = larger(dual_scale, terms * to_caller[j]);
        primal_scale = larger(primal_scale, std::abs(x) * factor[j]);
        primal_size = larger(primal_size, std::abs(x));
        dual_size = larger(dual_size, std::abs(z_box[j]));
        leak = larger(leak, std::abs(pressure));
        quadratic += x * Px[j];
        linear += x * q[j];
    }
    const double* upper = model->upper.data();
    const float* is_equality = equality.data();
    double primal = 0, caller_primal = 0, support = 0;
#pragma omp simd reduction(max : primal, caller_primal, primal_scale, dual_size) \
    reduction(+ : support)
    for (int i = first_row; i < end; ++i) {
        const double limit = upper[i];
        const double rhs = is_equality[i] != 0 ? limit : 0;
        const double r = is_equality[i] * (product[i] - rhs);
        main[i] = r;
        values[i - first] = product[i];
        primal = larger(primal, std::abs(r));
        caller_primal = larger(caller_primal, std::abs(r) * to_caller[i]);
        primal_scale = larger(primal_scale, std::abs(product[i]) * to_caller[i]);
        dual_size = larger(dual_size, std::abs(point[i]));
        support += rhs * point[i];
    }
    const double *s = iterate.s.data(), *z = iterate.z.data();
    const float* sign = limits.sign.data();
    const double *value = limits.value.data(), *slack_unit = limit_unit.data();
    const int* entry = limits.entry.data();
    const int end_limit = section.end_limit;
    double* residual = residuals.limit.data();
    // Kept apart, so that the long loop is in vector instructions.
    const int first_limit = section.first_limit;
    double limited[kSectionLimits];
    for (int k = first_limit; k < end_limit; ++k)
        limited[k - first_limit] = values[entry[k] - first];
    double sum = 0, smallest = kInfinity, largest = 0, complementarity = 0;
    const double inverse_cost = 1 / scaling_->cost;
#pragma omp simd reduction(max : primal, caller_primal, largest, complementarity) \
    reduction(min : smallest) reduction(+ : support, sum)
    for (int k = first_limit; k < end_limit; ++k) {
        const double violation = sign[k] * (limited[k - first_limit] - value[k]);
        const double pair = s[k] * z[k];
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
    return {primal,      dual,         primal_size, dual_size,       leak,      caller_primal,
            caller_dual, primal_scale, dual_scale,  complementarity, quadratic, linear,
            support,     sum,          smallest,    largest};
}

Progress State::summarize(const Sums& sums) const {
    const double inverse_cost = 1 / scaling_->cost;
    const double gap = std::abs(sums.quadratic + sums.linear + sums.support);
    const double linear = sums.linear + offsets_.reduction * scaling_->cost;
    const double support = sums.support - offsets_.reduction * scaling_->cost;
    const double gap_scale =
        std::max({std::abs(sums.quadratic), std::abs(support), std::abs(linear),
                  std::abs(linear + offsets_.presolve * scaling_->cost)});
    Progress now;
    now.optimality.primal = {sums.caller_primal, sums.caller_primal_scale};
    now.optimality.dual = {sums.caller_dual, sums.caller_dual_scale};
    now.optimality.gap = {gap * inverse_cost, gap_scale * inverse_cost};
    now.optimality.complementarity = sums.caller_complementarity;
    now.optimality.objective = (sums.quadratic / 2 + linear) * inverse_cost;
    now.primal = sums.primal;
    now.dual = sums.dual;
    now.mu = limits.count() > 0 ? sums.products / limits.count() : 0;
    now.primal_size = sums.primal_size;
    now.dual_size = sums.dual_size;
    now.quadratic = sums.quadratic;
    now.linear = sums.linear;
    now.support = sums.support;
    now.dual_leak = sums.dual_leak;
    now.smallest_product = sums.smallest_product;
    now.largest_product = sums.largest_product;
    now.curvature = curvature_;
    return now;
}

void State::measure(Kkt& kkt) {
    sections.each([&](const Section& section) {
        double multiplier[kSectionEntries];
        net_multipliers(section, iterate, multiplier);
        const int variables = section.first_row - section.first;
        if (variables > 0) std::copy_n(multiplier, variables, &bound_multiplier_[section.first]);
        std::copy_n(multiplier + variables, section.end - section.first_row,
                    iterate.point.data() + section.first_row);
    });
    for (int j : model->held) iterate.point[j] = 0;
    kkt.multiply(iterate.point, products_);
    for (int j : model->held)
        bound_multiplier_[j] = -(products_.Px[j] + model->q[j] + products_.constraints[j]);
    const auto sums_of = [&](const Section& section) { return evaluate(section); };
    progress = summarize(sections.reduce(sums_of, Sums::merge));
    kkt.charge(cost_model::residuals(model->size(), limits.count()));
}

void State::copy_point(Iterate& copy) const {
    copy.point.resize(iterate.point.size());
    copy.z.resize(iterate.z.size());
    sections.each([&](const Section& section) {
        const auto copy_range = [](const Vector& from, int first, int end, Vector& to) {
            std::copy(from.data() + first, from.data() + end, to.data() + first);
        };
        copy_range(iterate.point, section.first, section.end, copy.point);
        copy_range(iterate.z, section.first_limit, section.end_limit, copy.z);
    });
}

void State::move_to(const ModelPoint* point, Kkt& kkt, bool measured) {
    const int n = model->variables;
    for (int i = 0; i < model->size(); ++i)
        iterate.point[i] = !point ? 0 : i < n ? point->x[i] : point->multiplier[i];
    for (int j : model->held) iterate.point[j] = 0;
    kkt.multiply(iterate.point, products_);
    for (int k = 0; k < limits.count(); ++k) {
        const int i = limits.entry[k];
        iterate.s[k] = larger(limits.sign[k] * (limits.value[k] - value(i)), 0);
        iterate.z[k] = point ? larger(limits.sign[k] * point->multiplier[i], 0) : 0;
    }
    if (measured) measure(kkt);
}

ModelPoint State::unscaled(const Iterate& of) const {
    const int n = model->variables;
    ModelPoint point{Vector(n), Vector(model->size())};
    for (const Section& section : sections)
        net_multipliers(section, of, point.multiplier.data() + section.first);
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
