#include "status/optimality_tests.hpp"

#include "status/runaway.hpp"

namespace qproxip {
namespace {

// A long sum errs by up to this for each term, as a total does that loses its smallest terms.
constexpr double kRoundingPerTerm = kRoundoff / 8;
// However tight the tolerance, the objective need not be pinned down to less than this share.
constexpr double kDetermined = 1e-7;
// Multipliers that cancel may make its rounding this many times that of its own terms.
constexpr double kCancellingMultipliers = 100;
// The objective is summed with care once its rounding could be this share of it.
constexpr double kCoarseObjective = 1e-9;
// A variable counts as fixed if its bounds are within this share of its rows' terms.
constexpr double kFixedShare = 1e-10;
// A reduced cost is open if its wrong sign is this share of its terms. Below that, a ray would
// vanish with a change of the data's tenth digit.
constexpr double kOpenShare = 1e-10;

int entries_in(const Sparse& matrix, int column) {
    return matrix.start[column + 1] - matrix.start[column];
}

// How far apart a variable's bounds are, with those that rows of one entry state.
double range_of(const Problem& problem, int j) {
    double lower = problem.lb[j];
    double upper = problem.ub[j];
    for (int r = problem.A.start[j]; r < problem.A.start[j + 1]; ++r)
        if (entries_in(problem.rows, problem.A.index[r]) == 1) return 0;
    for (int r = problem.G.start[j]; r < problem.G.start[j + 1]; ++r) {
        const int i = problem.G.index[r];
        if (entries_in(problem.rows, problem.A.rows + i) != 1) continue;
        const double bound = problem.h[i] / problem.G.value[r];
        if (problem.G.value[r] > 0)
            upper = smaller(upper, bound);
        else
            lower = larger(lower, bound);
    }
    return upper - lower;
}

}  // namespace

OptimalityTests::OptimalityTests(const Problem& problem, const Settings& settings,
                                 const Point& point, const Assessor::Products& products,
                                 const Units& units, Optimality& usual)
    : problem_(problem),
      settings_(settings),
      point_(point),
      products_(products),
      units_(units),
      usual_(usual),
      own_(settings.paper_termination ? kInfinity : own_tolerance(settings)) {}

// ---- One entry ----

// A sum's length earns it more only as far as eps_rel goes, so that a tighter one is still tried.
QPROXIP_INLINE double OptimalityTests::rounding_share(Terms terms) const {
    return larger(kSumRounding, smaller(kRoundingPerTerm * terms.count, settings_.eps_rel));
}

QPROXIP_INLINE double OptimalityTests::own_tolerance_of(int entry, double own_size) const {
    return own_ * (units_.of_entry(entry) + own_size);
}

QPROXIP_INLINE void OptimalityTests::take(Worst& worst, double value, double tolerance,
                                          Terms terms) {
    if (value <= tolerance * smaller(worst.beyond_rounding, 1)) return;
    const double rounding = rounding_share(terms);
    const double forgiven = smaller(settings_.eps_rel, rounding);
    worst.leans_on_rounding |= value > tolerance && value <= tolerance + rounding * terms.sizes;
    worst.excess = larger(worst.excess, excess_over(value, tolerance + forgiven * terms.sizes));
    worst.beyond_rounding =
        larger(worst.beyond_rounding,
               excess_over(value, tolerance + rounding * (terms.sizes + terms.unforgiven)));
}

// An entry must be small beside the largest term of its kind, and beside its own terms.
QPROXIP_INLINE void OptimalityTests::test_entry(Residual& residual, Worst& worst, double value,
                                                double own_tolerance, Terms terms) {
    residual.value = larger(residual.value, value);
    take(worst, value, smaller(residual.tolerance(settings_), own_tolerance), terms);
}

QPROXIP_INLINE void OptimalityTests::test_limit(const Limit& limit) {
    const auto [entry, slack, multiplier, own_size, terms] = limit;
    if (slack < 0)
        test_entry(usual_.primal, primal_, -slack, own_tolerance_of(entry, own_size), terms);
    if (multiplier == 0) return;
    const bool should_be_zero = slack == kInfinity || multiplier < 0;
    if (should_be_zero)
        return test_entry(usual_.dual, dual_, std::abs(multiplier), own_tolerance_of(entry, 0), {});
    usual_.complementarity = larger(usual_.complementarity, smaller(slack, multiplier));
    products_of_pairs_ += std::abs(slack) * multiplier;
    pressed_ += terms.sizes * multiplier;
}

QPROXIP_INLINE void OptimalityTests::test_row(int row, double slack, double multiplier,
                                              double limit, double sizes) {
    const int entry = problem_.variables() + row;
    const Terms terms{sizes, entries_in(problem_.rows, row)};
    test_limit({entry, slack, multiplier, std::abs(limit), terms});
    // A row whose rounding is beyond its tolerance can hold by luck alone.
    const double rounding = rounding_share(terms) * sizes;
    primal_.leans_on_rounding |=
        slack < rounding && rounding > own_tolerance_of(entry, std::abs(limit));
}

// ---- The tests ----

void OptimalityTests::test_rows() {
    const Assessor::Product Ax = products_.Ax;
    const Assessor::Product Gx = products_.Gx;
    const int equalities = problem_.A.rows;
    for (int i = 0; i < equalities; ++i) {
        const double violation = std::abs(Ax.value[i] - problem_.b[i]);
        test_row(i, -violation, std::abs(point_.y[i]), problem_.b[i], Ax.size[i]);
    }
    for (int i = 0; i < problem_.G.rows; ++i) {
        const double slack = problem_.h[i] - Gx.value[i];
        test_row(equalities + i, slack, point_.z[i], problem_.h[i], Gx.size[i]);
    }
}

void OptimalityTests::test_bounds() {
    for (int j = 0; j < problem_.variables(); ++j) {
        const double x = point_.x[j];
        const Terms terms{std::abs(x)};
        test_limit({j, x - problem_.lb[j], larger(-point_.z_box[j], 0), 0, terms});
        test_limit({j, problem_.ub[j] - x, larger(point_.z_box[j], 0), 0, terms});
    }
}

void OptimalityTests::test_stationarity() {
    const auto [Px, Aty, Gtz, Ax, Gx] = products_;
    for (int j = 0; j < problem_.variables(); ++j) {
        const double q = problem_.q[j];
        const double z_box = point_.z_box[j];
        const double reduced_cost = Px.value[j] + q + Aty.value[j] + Gtz.value[j];
        const double residual = std::abs(reduced_cost + z_box);
        const double gradient = std::abs(q) + std::abs(Px.value[j]);
        const double gradient_terms = std::abs(q) + Px.size[j];
        const double pressure = Aty.size[j] + Gtz.size[j] + std::abs(z_box);
        const int rows = entries_in(problem_.A, j) + entries_in(problem_.G, j);
        test_entry(usual_.dual, dual_, residual, own_tolerance_of(j, gradient),
                   {gradient_terms + pressure, rows});
        const bool is_open = std::isinf(reduced_cost > 0 ? problem_.lb[j] : problem_.ub[j]);
        has_open_cost_ |=
            is_open && std::abs(reduced_cost) > kOpenShare * (gradient_terms + pressure);
        curved_ += gradient_terms * std::abs(point_.x[j]);
        objective_terms_ += gradient * std::abs(point_.x[j]);
    }
}

void OptimalityTests::test_gap() {
    const double gap = usual_.gap.value;
    const double gap_terms = curved_ + pressed_;
    take(gap_, gap, usual_.gap.tolerance(settings_), {gap_terms});

    const double beside_objective = own_ * (units_.objective + std::abs(usual_.objective));
    Terms of_objective{objective_terms_};
    if (kRoundoff * pressed_ > beside_objective) {
        const HeldTerms held = held_terms();
        of_objective.sizes += held.least;
        // Multipliers that the costs themselves make large are beyond what any step can mend.
        const double share = pressed_ / kCancellingMultipliers;
        if (of_objective.sizes < share && share <= held.sum) of_objective.unforgiven = pressed_;
        // Residuals that are mere rounding can then cancel the products within the gap.
        take(gap_, products_of_pairs_, beside_objective, {of_objective.sizes + pressed_});
    }

    // A gap below its own rounding is small by luck, and says nothing.
    const double resolved = larger(gap, kRoundoff * gap_terms);
    take(gap_, smaller(resolved, products_of_pairs_), beside_objective, of_objective);

    // Multipliers that cancel can be so large that x's last digit decides the objective.
    const double determined = beside_objective * larger(kDetermined / own_, 1);
    of_objective.sizes *= kCancellingMultipliers;
    take(gap_, kRoundoff * pressed_, determined, of_objective);
}

void OptimalityTests::test_complementarity() {
    take(gap_, usual_.complementarity, settings_.eps_abs, {});
}

// A variable that rows hold in place is only as exact as those rows' largest terms, even if it is
// zero itself. So the objective has terms of that size, where its own may all vanish. Only the
// least of them is forgiven, since a penalty must not excuse an error in the rest. Variables that
// their bounds fix have no such error, and count only if there are no others.
OptimalityTests::HeldTerms OptimalityTests::held_terms() const {
    const auto held_by = [](const Sparse& rows, int j, Assessor::Product product,
                            const Vector& multiplier) {
        double size = 0;
        for (int r = rows.start[j]; r < rows.start[j + 1]; ++r) {
            const int i = rows.index[r];
            if (multiplier[i] != 0) size = larger(size, product.size[i] / std::abs(rows.value[r]));
        }
        return size;
    };
    double sum = 0;
    double least = kInfinity;
    double least_of_movable = kInfinity;
    for (int j = 0; j < problem_.variables(); ++j) {
        const double size = larger(held_by(problem_.A, j, products_.Ax, point_.y),
                                   held_by(problem_.G, j, products_.Gx, point_.z));
        const double term = (std::abs(problem_.q[j]) + std::abs(products_.Px.value[j])) * size;
        if (term == 0) continue;
        sum += term;
        least = smaller(least, term);
        if (range_of(problem_, j) > kFixedShare * size)
            least_of_movable = smaller(least_of_movable, term);
    }
    if (least_of_movable < kInfinity) return {least_of_movable, sum};
    return {least < kInfinity ? least : 0, sum};
}

// ---- What they found ----

bool OptimalityTests::objective_cancels() const {
    return kSumRounding * curved_ > kCoarseObjective * std::abs(usual_.objective);
}

bool OptimalityTests::is_finite() const {
    return all_finite(point_.x) && all_finite(point_.y) && all_finite(point_.z) &&
           all_finite(point_.z_box) && std::isfinite(usual_.gap.value + curved_ + pressed_);
}

Assessment OptimalityTests::verdict() const {
    Assessment result{usual_, primal_.excess, dual_.excess, gap_.excess};
    result.beyond_rounding =
        std::max({primal_.beyond_rounding, dual_.beyond_rounding, gap_.beyond_rounding});

    // A point that passes only by its rounding is in doubt if x made that rounding large unasked.
    const bool leans =
        primal_.leans_on_rounding || dual_.leans_on_rounding || gap_.leans_on_rounding;
    if (leans && has_run_away(problem_, point_, products_.Gx.value, units_, own_))
        result.doubt = primal_.leans_on_rounding ? Doubt::rows : Doubt::objective;
    else if (could_hide_fall(problem_, point_.x, products_.Px.size, own_ * units_.objective))
        result.doubt = Doubt::objective;
    result.has_open_cost = has_open_cost_;

    if (is_finite()) return result;
    Optimality& usual = result.optimality;
    usual.primal.value = usual.dual.value = usual.gap.value = kInfinity;
    result.gap = result.beyond_rounding = kInfinity;
    return result;
}

}  // namespace qproxip
