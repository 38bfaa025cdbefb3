#include "active_set/dual_method.hpp"

#include <utility>

namespace qproxip {
namespace {

// Beside the solution's size: a violation that is rounding, and a multiplier that stands for zero.
constexpr double kTouching = 1e-13;
constexpr double kIdle = 1e-6;
// An answer that fails its tests is refined this often, which mends a regularised factor's error.
constexpr int kMostRefinements = 3;
// The working set's factor is built afresh after this many changes, before their rounding adds up.
constexpr int kMostChanges = 5000;
// More columns than this leave the cache, and the interior-point method is then quicker.
constexpr double kMostColumnBytes = 64e6;

int count_pressing(const Vector& multipliers) {
    const double idle = kIdle * max_norm(multipliers);
    return std::count_if(multipliers.begin(), multipliers.end(),
                         [&](double z) { return std::abs(z) > idle; });
}

}  // namespace

void DualMethod::forget_matrices() {
    columns_.forget_factor();
    solves_of_these_matrices_ = 0;
}

bool DualMethod::suits_problem() const {
    if (columns_.state() == LimitColumns::Factor::unusable) return false;
    if (problem_.P.nonzeros() < problem_.variables()) return false;
    return is_repeated() || cost_model::suits_first_dual_solve(size_of(problem_));
}

bool DualMethod::prepare(const Point* warm) {
    if (holds_factor()) return true;
    if (warm && !is_repeated() && blocks_suit(*warm)) return false;
    working_set_.clear();
    columns_.factor();
    return columns_.state() != LimitColumns::Factor::unusable;
}

// Each of a warm start's active limits would need a column.
bool DualMethod::blocks_suit(const Point& warm) const {
    const cost_model::ProblemSize size = size_of(problem_);
    const int bounds = count_pressing(warm.z_box);
    const int rows = count_pressing(warm.z);
    const double column = cost_model::limit_column(size, cost_model::expected_dual_solve(size));
    return cost_model::block_steps_beat((bounds + rows) * column, size, bounds, rows);
}

DualMethod::Result DualMethod::solve(const Point* warm, double share) {
    const double budget =
        share * cost_model::interior_solve(size_of(problem_), columns_.factor_cost(),
                                           columns_.column_cost());
    tidy_working_set(warm != nullptr);
    if (warm && !adopt_working_set(*warm, budget)) return {};
    find_values();
    const Prospect prospect =
        working_set_.size() == 0 ? weigh_violations(budget) : Prospect::within_budget;
    if (prospect == Prospect::too_dear) return {};
    if (prospect == Prospect::better_by_blocks) {
        // The next phase can then have this memory, which is quicker than asking for more.
        if (!is_repeated()) columns_.release_factor();
        return {std::nullopt, point_without_multipliers()};
    }
    for (int pass = 0; descend(budget); ++pass) {
        Answer found = answer();
        if (found.assessment.passes(workspace_.settings)) return {std::move(found), std::nullopt};
        if (pass == kMostRefinements) break;
        refine_values(found.point);
    }
    return {};
}

double DualMethod::limit(int entry, double side) const {
    if (entry < problem_.variables()) return side > 0 ? problem_.ub[entry] : problem_.lb[entry];
    return side > 0 ? problem_.h[entry - first_inequality()] : -kInfinity;
}

bool DualMethod::is_within(double budget) const {
    return workspace_.tally.work <= budget && columns_.column_bytes() <= kMostColumnBytes;
}

// ---- Where the descent starts ----

void DualMethod::tidy_working_set(bool keep) {
    if (columns_.column_bytes() > kMostColumnBytes / 2) {
        columns_.forget_columns();
        working_set_.clear();
    }
    if (!keep || working_set_.is_singular() || changes_since_empty_ > kMostChanges) {
        working_set_.clear();
        changes_since_empty_ = 0;
    }
}

// Those that press on a finite limit, and are not negligible beside the solution.
void DualMethod::read_multipliers(const Point& warm) {
    const int n = problem_.variables();
    const int first_row = first_inequality();
    const Vector& inverse_norm = columns_.inverse_norms();
    warm_multiplier_.assign(columns_.entries(), 0);
    double largest = 0;
    const auto read = [&](int entry, double z) {
        if (z == 0 || !std::isfinite(limit(entry, z))) return;
        warm_multiplier_[entry] = z;
        largest = larger(largest, std::abs(z) / inverse_norm[entry]);
    };
    for (int j = 0; j < n; ++j) {
        read(j, warm.z_box[j]);
        largest = larger(largest, std::abs(warm.x[j]) * inverse_norm[j]);
    }
    for (int i = 0; i < length(warm.z); ++i) read(first_row + i, larger(warm.z[i], 0));
    for (int e = 0; e < columns_.entries(); ++e)
        if (std::abs(warm_multiplier_[e]) <= kIdle * largest * inverse_norm[e])
            warm_multiplier_[e] = 0;
}

// Makes the warm start's active limits the working set, and keeps what the two share. Returns false
// if the budget runs out.
bool DualMethod::adopt_working_set(const Point& warm, double budget) {
    read_multipliers(warm);
    for (int i = working_set_.size() - 1; i >= 0; --i) {
        ActiveLimit& active = working_set_[i];
        active.multiplier = std::exchange(warm_multiplier_[active.entry], 0);
        active.side = active.multiplier > 0 ? 1 : -1;
        if (active.multiplier != 0) continue;
        working_set_.remove(i);
        ++changes_since_empty_;
    }
    for (int e = 0; e < columns_.entries(); ++e) {
        const double multiplier = warm_multiplier_[e];
        if (multiplier == 0) continue;
        if (!is_within(budget)) return false;
        workspace_.watchdog.spend(columns_.column_cost());
        working_set_.add({e, multiplier > 0 ? 1.0 : -1.0, multiplier});
        if (working_set_.is_singular()) working_set_.remove(working_set_.size() - 1);
    }
    return true;
}

// The point follows from the multipliers afresh in every solve, so no error can build up.
void DualMethod::find_values() {
    const int n = problem_.variables();
    rhs_.resize(first_inequality());
    for (int j = 0; j < n; ++j) rhs_[j] = -problem_.q[j];
    std::copy(problem_.b.begin(), problem_.b.end(), rhs_.begin() + n);
    for (const ActiveLimit& active : working_set_)
        columns_.add_row(active.entry, -active.multiplier, rhs_.data());
    values_.resize(columns_.entries());
    violation_.resize(columns_.entries());
    columns_.solve(rhs_.data(), values_.data());
}

// Most of the bounds that the unconstrained minimum violates will be active, and half of the rows.
DualMethod::Prospect DualMethod::weigh_violations(double budget) {
    const int n = problem_.variables();
    most_violated();
    int bounds = 0;
    int rows = 0;
    int without_column = 0;
    for (int e = 0; e < columns_.entries(); ++e) {
        if (!(violation_[e] > 0)) continue;
        ++(e < n ? bounds : rows);
        without_column += !columns_.has_column(e);
    }
    const cost_model::ProblemSize size = size_of(problem_);
    const int active = std::min(bounds + rows / 2, n);
    const double cost = cost_model::dual_descent(size, active, std::min(without_column, active),
                                                 columns_.column_cost(), is_repeated());
    if (cost_model::block_steps_beat(cost, size, bounds, rows)) return Prospect::better_by_blocks;
    return cost < budget ? Prospect::within_budget : Prospect::too_dear;
}

// ---- The descent ----

// Returns false if the budget ran out. It also stops at a conflict, which then fails the tests.
bool DualMethod::descend(double budget) {
    int& steps = workspace_.tally.dual_steps;
    while (is_within(budget) && steps <= workspace_.settings.max_iter) {
        workspace_.watchdog.spend(columns_.column_cost());
        const bool singular = working_set_.is_singular();
        multiplier_change_.resize(working_set_.size());
        const int blocking = take_step(singular);
        if (blocking >= 0) {
            working_set_.remove(blocking);
        } else if (singular) {
            working_set_.remove(working_set_.size() - 1);
            return true;
        } else {
            const int entry = most_violated();
            if (entry < 0) return true;
            working_set_.add({entry, values_[entry] > limit(entry, 1) ? 1.0 : -1.0, 0});
        }
        ++steps;
        ++changes_since_empty_;
    }
    return false;
}

// Moves the multipliers towards those that meet the working set's limits, or along a null direction
// if those are dependent. Returns the position of the first multiplier to reach zero, or -1.
QPROXIP_SIMD int DualMethod::take_step(bool singular) {
    const int count = working_set_.size();
    const int entries = length(values_);
    double* change = multiplier_change_.data();
    if (singular) {
        working_set_.find_null_direction(change);
    } else {
        for (int i = 0; i < count; ++i) {
            const ActiveLimit& active = working_set_[i];
            change[i] = values_[active.entry] - limit(active.entry, active.side);
        }
        working_set_.solve(change);
    }

    double step_length = singular ? kInfinity : 1;
    int blocking = -1;
    for (int i = 0; i < count; ++i) {
        const ActiveLimit& active = working_set_[i];
        const bool falls = active.side * change[i] < 0;
        if (falls && std::abs(active.multiplier) < step_length * std::abs(change[i])) {
            step_length = std::abs(active.multiplier / change[i]);
            blocking = i;
        }
    }
    if (step_length == kInfinity) return -1;

    // Two columns at a time, which halves the passes over the values.
    double* values = values_.data();
    for (int i = 0; i < count; i += 2) {
        const int j = std::min(i + 1, count - 1);
        const double first = step_length * change[i];
        const double second = (j > i) * step_length * change[j];
        const double* a = columns_.stored_column(working_set_[i].entry);
        const double* b = columns_.stored_column(working_set_[j].entry);
        working_set_[i].multiplier += first;
        working_set_[j].multiplier += second;
#pragma omp simd
        for (int e = 0; e < entries; ++e) values[e] -= first * a[e] + second * b[e];
    }
    workspace_.tally.work += cost_model::dual_step(count, entries);
    return blocking;
}

// Measures every violation. Returns the worst entry, or -1 if none is more than rounding.
QPROXIP_SIMD int DualMethod::most_violated() {
    const int n = problem_.variables();
    const int first_row = first_inequality();
    const int entries = length(values_);
    const double *v = values_.data(), *weight = columns_.inverse_norms().data();
    const double *lb = problem_.lb.data(), *ub = problem_.ub.data(), *h = problem_.h.data();
    double* violation = violation_.data();
    double x_size = 0;
#pragma omp simd reduction(max : x_size)
    for (int j = 0; j < n; ++j) {
        violation[j] = larger(lb[j] - v[j], v[j] - ub[j]) * weight[j];
        x_size = larger(x_size, std::abs(v[j]) * weight[j]);
    }
    x_size_ = x_size;
    std::fill(violation + n, violation + first_row, 0.0);
    for (int e = first_row; e < entries; ++e) violation[e] = (v[e] - h[e - first_row]) * weight[e];
    for (const ActiveLimit& active : working_set_) violation[active.entry] = 0;

    // Two passes that vectorise are quicker than one that does not.
    double worst = 0;
#pragma omp simd reduction(max : worst)
    for (int e = 0; e < entries; ++e) worst = larger(worst, violation[e]);
    if (!(worst > kTouching * x_size)) return -1;
    int entry = 0;
#pragma omp simd reduction(max : entry)
    for (int e = 0; e < entries; ++e) entry = std::max(entry, violation[e] == worst ? e : 0);
    return entry;
}

// One step of iterative refinement, from the products that the point's assessment made.
void DualMethod::refine_values(const Point& point) {
    const Problem& p = problem_;
    const Assessor::Products& at = assessor_.products();
    const int n = p.variables();
    for (int j = 0; j < n; ++j)
        rhs_[j] = -(at.Px.value[j] + p.q[j] + at.Aty.value[j] + at.Gtz.value[j] + point.z_box[j]);
    for (int i = 0; i < p.A.rows; ++i) rhs_[n + i] = p.b[i] - at.Ax.value[i];
    columns_.solve(rhs_.data(), values_.data());
    for (int j = 0; j < n; ++j) values_[j] += point.x[j];
    for (int i = 0; i < p.A.rows; ++i) values_[n + i] += point.y[i];
    for (int i = 0; i < p.G.rows; ++i) values_[first_inequality() + i] += at.Gx.value[i];
}

// ---- The answer ----

Point DualMethod::point_without_multipliers() const {
    const int n = problem_.variables();
    const auto x = values_.begin();
    return {{x, x + n}, {x + n, x + first_inequality()}, Vector(problem_.G.rows), Vector(n)};
}

Answer DualMethod::answer() {
    const Problem& p = problem_;
    const int n = p.variables();
    Point point = point_without_multipliers();
    for (const ActiveLimit& active : working_set_) {
        const double multiplier = active.side * larger(active.side * active.multiplier, 0);
        if (active.entry < n) {
            point.z_box[active.entry] = multiplier;
            point.x[active.entry] = limit(active.entry, active.side);
        } else {
            point.z[active.entry - first_inequality()] = multiplier;
        }
    }
    hold_within_bounds(p, point.x);

    // Nothing was scaled, so the units come from the sizes of q and x in P's metric.
    const Vector& inverse_norm = columns_.inverse_norms();
    double size = x_size_;
    for (int j = 0; j < n; ++j) size = larger(size, std::abs(p.q[j]) / inverse_norm[j]);
    units_.objective = smaller(size * size, 1);
    units_.entry.resize(values_.size());
    for (int e = 0; e < length(values_); ++e)
        units_.entry[e] = smaller(e < n ? size * inverse_norm[e] : size / inverse_norm[e], 1);

    const Assessment assessment = assessor_.assess(point, units_);
    workspace_.tally.work += cost_model::assessment(size_of(p));
    return {std::move(point), assessment, std::nullopt};
}

}  // namespace qproxip
