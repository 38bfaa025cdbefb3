#include "reduction/records.hpp"

namespace qproxip::reduction {
namespace {

Side pressed_side(double multiplier) { return multiplier > 0 ? Side::upper : Side::lower; }

// Where a variable's share of a total is counted from.
double base_of(Interval bounds) {
    if (bounds.has_near(Side::lower)) return bounds.lower;
    return bounds.has_near(Side::upper) ? bounds.upper : 0;
}

struct Sums {
    double of_variables = 0;  // coefficient * x
    double of_rows = 0;       // coefficient * multiplier
};

// A total and its parts may each come from a long sum of its own, and the short row between them
// allows for no such rounding. So what each addition loses is added back.
Sums add_up(Terms terms, const Solution& solution) {
    Sums sums;
    double lost = 0;
    for (const Term& term : terms) {
        if (!solution.is_variable(term.entry)) {
            sums.of_rows += term.coefficient * solution.multiplier[term.entry];
            continue;
        }
        const double before = sums.of_variables;
        const double addend = term.coefficient * solution.x[term.entry];
        sums.of_variables += addend;
        const double taken = sums.of_variables - before;
        lost += (before - (sums.of_variables - taken)) + (addend - taken);
    }
    if (std::isfinite(lost)) sums.of_variables += lost;
    return sums;
}

}  // namespace

Interval Solution::datum(Interval limits) const {
    for (Side side : {Side::lower, Side::upper})
        if (limits.has(side)) limits[side] = datum(limits[side]);
    return limits;
}

void Fixed::undo(Solution& solution, Terms terms) const {
    solution.x[variable] = solution.datum(value);
    const Sums sums = add_up(terms, solution);
    const double multiplier = -(solution.datum(cost + sums.of_variables) + sums.of_rows);
    solution.multiplier[variable] = may_press[pressed_side(multiplier)] ? multiplier : 0;
}

void MovedLimits::undo(Solution& solution, Terms) const {
    double& multiplier = solution.multiplier[to];
    if (!moved[pressed_side(multiplier)]) return;
    solution.multiplier[from] = multiplier / ratio;
    multiplier = 0;
}

void MovedLimits::redo(Solution& solution) const {
    solution.multiplier[to] += ratio * solution.multiplier[from];
}

void MovedLimits::trace(List<Origins>& origins) const {
    for (Side side : {Side::lower, Side::upper}) {
        if (!moved[side]) continue;
        const Origin source = origins[from][side_before(side, ratio)];
        origins[to][side] = {source.limit, source.ratio * std::abs(ratio), source.is_whole};
    }
}

// The row gets the least multiplier that leaves each variable pressing on the bound that it is at.
void ForcingRow::undo(Solution& solution, Terms terms) const {
    const double sign = sign_of(side);
    const auto need_of = [&](const Term& term) {
        return sign * solution.multiplier[term.entry] / term.coefficient;
    };
    double pressure = 0;
    for (const Term& term : terms) pressure = larger(pressure, need_of(term));
    if (pressure == 0) return;
    solution.multiplier[row] = sign * pressure;
    for (const Term& term : terms)
        solution.multiplier[term.entry] = sign * term.coefficient * (need_of(term) - pressure);
}

void Substitution::undo(Solution& solution, Terms terms) const {
    const Sums sums = add_up(terms, solution);
    solution.x[variable] = (solution.datum(rhs) - sums.of_variables) / pivot;
    const double pressure = sums.of_rows + solution.multiplier[variable];
    solution.multiplier[row] = -(solution.datum(cost) + pressure) / pivot;
}

// The variable moves from where it rests, as far as the row needs and its bounds allow.
void Slack::undo(Solution& solution, Terms terms) const {
    const double rest = add_up(terms, solution).of_variables;
    const Interval allowed = solution.datum(limits);
    const Interval wanted = Interval{allowed.lower - rest, allowed.upper - rest}.over(coefficient);
    double& x = solution.x[variable];
    x = solution.datum(bounds).nearest(wanted.nearest(x));
    solution.multiplier[variable] -= coefficient * solution.multiplier[row];
}

// An equation's new limits are the variable's bounds, in other units.
void Slack::trace(List<Origins>& origins) const {
    if (!limits.is_point()) return origins[row].become_parts();
    for (Side side : {Side::lower, Side::upper}) {
        const Origin source = origins[variable][side_before(side, -coefficient)];
        origins[row][side] = {source.limit, source.ratio / std::abs(coefficient), source.is_whole};
    }
}

void MergedColumns::undo(Solution& solution, Terms) const {
    const double total = solution.x[kept];
    const Interval own = solution.datum(merged_bounds);
    const Interval other = solution.datum(kept_bounds);
    const Interval left = Interval{total - other.upper, total - other.lower}.over(ratio);
    const Interval possible{own.nearest(left.lower), own.nearest(left.upper)};
    const bool to_end = solution.meaning == Meaning::vertex && std::isfinite(possible.inner_end());
    const double own_base = base_of(own.times(ratio));
    const double wished = (own_base + share * (total - own_base - base_of(other))) / ratio;
    const double value = to_end ? possible.inner_end() : possible.nearest(wished);
    solution.x[merged] = value;
    solution.x[kept] = other.nearest(total - ratio * value);
    solution.multiplier[merged] = ratio * solution.multiplier[kept];
}

void MergedColumns::redo(Solution& solution) const {
    solution.x[kept] += ratio * solution.x[merged];
}

void MergedColumns::trace(List<Origins>& origins) const { origins[kept].become_parts(); }

}  // namespace qproxip::reduction
