#include "status/optimality.hpp"

#include "linalg/blas.hpp"

namespace qproxip {
namespace {

// No sum is more exact than this share of its terms' sizes.
constexpr double kRounding = 4 * kRoundoff;
// However tight the tolerance, the objective need not be pinned down to less than this share.
constexpr double kDetermined = 1e-7;
// A ray is ruled out while rounding accounts for less than this share of the objective's fall.
constexpr double kHiddenFall = 1e-3;

// x has run away if it is this many times larger than any limit or cost can make it.
constexpr double kRunaway = 1e4;

// The worst of some entries over their tolerances, with and without forgiving all rounding.
struct Worst {
    double forgiven;  // the share of the terms' sizes that eps_rel lets rounding take
    double excess = 0, beyond_rounding = 0;
    bool needs_forgiveness = false;

    QPROXIP_INLINE void take(double value, double tolerance, double sizes) {
        if (value <= tolerance * smaller(beyond_rounding, 1)) return;
        needs_forgiveness |= value > tolerance;
        excess = larger(excess, excess_over(value, tolerance + forgiven * sizes));
        beyond_rounding =
            larger(beyond_rounding, excess_over(value, tolerance + kRounding * sizes));
    }
};

// With each entry of Px / 2 + q summed to twice the precision, for where its terms cancel.
double precise_objective(const Problem& problem, const Vector& x) {
    const Sparse& P = problem.P;
    double objective = 0;
    for (int j = 0; j < length(x); ++j) {
        double sum = 2 * problem.q[j], lost = 0;
        for (int p = P.start[j]; p < P.start[j + 1]; ++p) {
            const double term = P.value[p] * x[P.index[p]], next = sum + term, taken = next - sum;
            lost += std::fma(P.value[p], x[P.index[p]], -term) +
                    ((sum - (next - taken)) + (term - taken));
            sum = next;
        }
        objective += (sum + lost) * x[j] / 2;
    }
    return objective;
}

}  // namespace

// The sum of limit * multiplier over the finite limits of one side.
double Assessor::support(const Vector& limits, const Vector& multipliers, double side) {
    finite_.resize(limits.size());
    active_.resize(limits.size());
    int count = 0;
    for (int i = 0; i < length(limits); ++i) {
        finite_[count] = limits[i];
        active_[count] = side * larger(side * multipliers[i], 0);
        count += std::isfinite(limits[i]);
    }
    return blas::dot(finite_.data(), active_.data(), count);
}

void Assessor::multiply(const Point& point) {
    const int n = length(point.x), m = length(point.y), k = length(point.z);
    storage_.assign(2 * (3 * Offset{n} + m + k), 0);
    double* next = storage_.data();
    const auto fill = [&](Product& product, int size, const Sparse& matrix, int first,
                          const Vector& by) {
        product = {next, next + size};
        next += 2 * size;
        add_columns(matrix, first, length(by), by.data(), product.value, product.size);
    };
    fill(products_.Px, n, problem_.P, 0, point.x);
    fill(products_.Aty, n, problem_.rows, 0, point.y);
    fill(products_.Gtz, n, problem_.rows, m, point.z);
    fill(products_.Ax, m, problem_.A, 0, point.x);
    fill(products_.Gx, k, problem_.G, 0, point.x);
}

// Sizes are compared in the scaled variables. A limit can only force x to its size if x is near it.
bool Assessor::has_run_away(const Vector& x, const Units& units) const {
    const Problem& p = problem_;
    const auto unit = [&](int j) { return units.variable.empty() ? 1 : units.variable[j]; };
    const auto if_near = [](double limit, double value) {
        return std::abs(value - limit) < std::abs(limit) / 2 ? std::abs(limit) : 0;
    };
    double size = 0;
    double forced = 0;
    for (int j = 0; j < length(x); ++j) {
        size = larger(size, std::abs(x[j]) / unit(j));
        double reach = larger(if_near(p.lb[j], x[j]), if_near(p.ub[j], x[j]));
        for (int r = p.P.start[j]; r < p.P.start[j + 1]; ++r)
            if (p.P.index[r] == j) reach = larger(reach, std::abs(p.q[j] / p.P.value[r]));
        forced = larger(forced, reach / unit(j));
    }
    for (int i = 0; i < p.rows.columns; ++i) {
        double norm = 0;
        for (int r = p.rows.start[i]; r < p.rows.start[i + 1]; ++r)
            norm = larger(norm, std::abs(p.rows.value[r]) * unit(p.rows.index[r]));
        const int row = i - p.A.rows;
        const double limit =
            row < 0 ? std::abs(p.b[i]) : if_near(p.h[row], products_.Gx.value[row]);
        if (norm > 0) forced = larger(forced, limit / norm);
    }
    return size > kRunaway * forced;
}

// A variable that rows hold in place is only as exact as those rows' largest terms, even if it is
// zero itself. So the objective has terms of that size, where its own may all vanish. This gives
// the smallest of them, since a penalty must not excuse an error in the rest.
double Assessor::objective_resolution(const Point& point) const {
    const Problem& p = problem_;
    double least = kInfinity;
    for (int j = 0; j < p.variables(); ++j) {
        double size = 0;
        const auto hold_by = [&](const Sparse& rows, const Product& product,
                                 const Vector& multiplier) {
            for (int r = rows.start[j]; r < rows.start[j + 1]; ++r) {
                const int i = rows.index[r];
                if (multiplier[i] != 0)
                    size = larger(size, product.size[i] / std::abs(rows.value[r]));
            }
        };
        hold_by(p.A, products_.Ax, point.y);
        hold_by(p.G, products_.Gx, point.z);
        const double term = (std::abs(p.q[j]) + std::abs(products_.Px.value[j])) * size;
        if (term > 0) least = smaller(least, term);
    }
    return least < kInfinity ? least : 0;
}

Assessment Assessor::assess(const Point& point, const Units& units) {
    const auto& [x, y, z, z_box] = point;
    const Problem& p = problem_;
    const int n = length(x), m = length(y), k = length(z);
    multiply(point);
    const auto [Px, Aty, Gtz, Ax, Gx] = products_;
    const double terms[] = {blas::dot(x.data(), Px.value, n),   blas::dot(p.q.data(), x.data(), n),
                            blas::dot(p.b.data(), y.data(), m), support(p.h, z, 1),
                            support(p.lb, z_box, -1),           support(p.ub, z_box, 1)};
    Assessment result;
    Optimality& o = result.optimality;
    o.primal.scale = std::max({max_norm(Ax.value, m), max_norm(Gx.value, k), max_norm(x)});
    o.dual.scale = std::max({max_norm(Px.value, n), max_norm(p.q), max_norm(Aty.value, n),
                             max_norm(Gtz.value, n), max_norm(z_box)});
    o.gap = {std::abs(terms[0] + terms[1] + terms[2] + terms[3] + terms[4] + terms[5]),
             max_norm(terms, 6)};
    o.objective = terms[0] / 2 + terms[1];

    const double own = settings_.paper_termination ? kInfinity : own_tolerance(settings_);
    const double forgiven = smaller(settings_.eps_rel, kRounding);
    Worst primal{forgiven}, dual{forgiven}, gap{forgiven};
    const auto unit_of = [&](int entry) { return units.entry.empty() ? 1 : units.entry[entry]; };
    const auto test_entry = [&](Residual& residual, Worst& worst, double value, int entry,
                                double own_terms, double sizes) {
        residual.value = larger(residual.value, value);
        worst.take(value,
                   smaller(residual.tolerance(settings_), own * (unit_of(entry) + own_terms)),
                   sizes);
    };
    // `products` is the gap without the residuals' part, and `pressed` the size of its terms.
    double products = 0, pressed = 0, curved = 0, objective_terms = 0, fall = 0, hidden = 0;
    const auto test_limit = [&](double slack, double multiplier, int entry, double limit,
                                double sizes) {
        if (slack < 0) test_entry(o.primal, primal, -slack, entry, std::abs(limit), sizes);
        if (multiplier == 0) return;
        if (slack == kInfinity || multiplier < 0)
            return test_entry(o.dual, dual, std::abs(multiplier), entry, 0, 0);
        o.complementarity = larger(o.complementarity, smaller(slack, multiplier));
        products += std::abs(slack) * multiplier;
        pressed += sizes * multiplier;
    };
    // Whether some row's rounding could hide a violation beyond its own tolerance.
    bool unresolved_row = false;
    const auto test_row = [&](double slack, double multiplier, int entry, double limit,
                              double sizes) {
        test_limit(slack, multiplier, entry, limit, sizes);
        const double rounding = kRounding * sizes;
        unresolved_row |= slack < rounding && rounding > own * (unit_of(entry) + std::abs(limit));
    };
    for (int i = 0; i < m; ++i) {
        const double violation = std::abs(Ax.value[i] - p.b[i]);
        test_row(-violation, std::abs(y[i]), n + i, p.b[i], Ax.size[i]);
    }
    for (int i = 0; i < k; ++i) test_row(p.h[i] - Gx.value[i], z[i], n + m + i, p.h[i], Gx.size[i]);
    for (int j = 0; j < n; ++j) {
        test_limit(x[j] - p.lb[j], larger(-z_box[j], 0), j, 0, std::abs(x[j]));
        test_limit(p.ub[j] - x[j], larger(z_box[j], 0), j, 0, std::abs(x[j]));
        const double value = Px.value[j] + p.q[j] + Aty.value[j] + Gtz.value[j] + z_box[j];
        const double pressure = Aty.size[j] + Gtz.size[j] + std::abs(z_box[j]);
        const double gradient = std::abs(p.q[j]) + std::abs(Px.value[j]);
        const double sizes = std::abs(p.q[j]) + Px.size[j] + pressure;
        test_entry(o.dual, dual, std::abs(value), j, gradient, sizes);
        curved += (std::abs(p.q[j]) + Px.size[j]) * std::abs(x[j]);
        objective_terms += gradient * std::abs(x[j]);
        if (std::isfinite(x[j] > 0 ? p.ub[j] : p.lb[j])) continue;
        fall -= p.q[j] * x[j];
        hidden += kRounding * Px.size[j] * std::abs(x[j]);
    }
    if (kRounding * curved > 1e-9 * std::abs(o.objective)) o.objective = precise_objective(p, x);
    if (settings_.paper_termination) {
        gap.take(o.complementarity, settings_.eps_abs, 0);
    } else {
        const double beside_objective = own * (units.objective + std::abs(o.objective));
        gap.take(o.gap.value, o.gap.tolerance(settings_), curved + pressed);
        if (kRoundoff * pressed > beside_objective) {
            objective_terms += objective_resolution(point);
            // Residuals that are mere rounding can then cancel the products within the gap.
            gap.take(products, beside_objective, objective_terms + pressed);
        }
        // A gap below its own rounding is small by luck, and says nothing.
        const double resolved = larger(o.gap.value, kRoundoff * (curved + pressed));
        gap.take(smaller(resolved, products), beside_objective, objective_terms);
        // Multipliers that cancel can be so large that x's last digit decides the objective.
        gap.take(kRoundoff * pressed, beside_objective * larger(kDetermined / own, 1),
                 100 * objective_terms);
    }
    const bool rows_pass_by_rounding = unresolved_row && primal.beyond_rounding <= 1;
    const bool dual_passes_by_rounding = dual.needs_forgiveness && dual.beyond_rounding <= 1;
    const bool ran_away =
        (rows_pass_by_rounding || dual_passes_by_rounding) && has_run_away(x, units);
    const bool hides_fall = fall > own * units.objective && hidden > kHiddenFall * fall;
    result.may_hide_conflict = ran_away && rows_pass_by_rounding;
    result.may_be_ray = hides_fall || (ran_away && dual_passes_by_rounding);
    if (!(all_finite(x) && all_finite(y) && all_finite(z) && all_finite(z_box)) ||
        !std::isfinite(o.gap.value + curved + pressed))
        o.primal.value = o.dual.value = o.gap.value = gap.excess = gap.beyond_rounding = kInfinity;
    result.primal = primal.excess;
    result.dual = dual.excess;
    result.gap = gap.excess;
    result.beyond_rounding =
        std::max({primal.beyond_rounding, dual.beyond_rounding, gap.beyond_rounding});
    return result;
}

}  // namespace qproxip
