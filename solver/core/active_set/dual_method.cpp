#include "active_set/dual_method.hpp"

#include <utility>

#include "errors.hpp"

namespace qproxip {
namespace {

// A first solve takes this road only if the problem is this small, or its matrices this full.
// Otherwise a second factor would cost more than it is likely to save.
constexpr int kSmall = 100;
constexpr double kDense = 0.1;
// Beside a row's squared norm: the equalities' regularisation, and the pivot of a dependent limit.
constexpr double kDelta = 1e-12;
constexpr double kDependent = 1e-11;
// Beside the solution's size: a violation that is rounding, and a multiplier that stands for zero.
constexpr double kTouching = 1e-13;
constexpr double kIdle = 1e-6;
constexpr int kMostRefinements = 3;
// The small factor is built afresh after this many updates, before their rounding adds up.
constexpr int kMostUpdates = 5000;
constexpr double kMostColumnBytes = 64e6;
// Counted work of setting up the other phases: once, and for each entry of the matrices.
constexpr double kSetUpCost = 1e4;
constexpr double kSetUpCostPerEntry = 8;
// Columns that later solves will use again are charged at this share.
constexpr double kReusedShare = 0.1;

double entries_of(const Problem& p) { return 1.0 * p.P.nonzeros() + p.rows.nonzeros(); }

}  // namespace

bool Updates::applies() {
    const Problem& p = problem_;
    const double n = p.variables(), size = n + p.rows.columns;
    reused_ = std::exchange(seen_, true);
    steps = 0;
    if (!rest.is_due() || (factored_ && !usable_) || p.P.nonzeros() < n) return false;
    return reused_ || size <= kSmall || entries_of(p) >= kDense * n * size;
}

double Updates::limit(int entry, double side) const {
    const int n = problem_.variables();
    if (entry < n) return side > 0 ? problem_.ub[entry] : problem_.lb[entry];
    return side > 0 ? problem_.h[entry - n - problem_.A.rows] : -kInfinity;
}

double Updates::column_cost() const {
    const double solve = factored_ ? factorizer_->cost.solve : 0.4 * problem_.P.nonzeros();
    return solve + 0.3 * problem_.G.nonzeros() + 3 * (problem_.variables() + problem_.rows.columns);
}

// About five block steps are needed, and each factors the free variables and the active rows.
bool Updates::blocks_are_cheaper(int bounds, int rows, double cost) const {
    const double n = problem_.variables(), free = n - bounds + rows + problem_.A.rows;
    const double entries = entries_of(problem_), step = 0.012 * free * free * free + entries;
    return bounds > rows && entries >= kDense * n * n &&
           kSetUpCost + kSetUpCostPerEntry * entries + 5 * step < cost;
}

bool Updates::prepare(const Point* warm) {
    if (factored_) return true;
    if (warm && !reused_) {
        const auto pressed = [](const Vector& multipliers) {
            const double idle = kIdle * max_norm(multipliers);
            return std::count_if(multipliers.begin(), multipliers.end(),
                                 [&](double z) { return std::abs(z) > idle; });
        };
        const int bounds = pressed(warm->z_box), rows = pressed(warm->z);
        if (blocks_are_cheaper(bounds, rows, (bounds + rows) * column_cost())) return false;
    }
    try {
        factor();
    } catch (const MemoryLimit&) {
        usable_ = false;  // presolve may yet make the problem fit
    }
    factored_ = true;
    return usable_;
}

void Updates::factor() {
    const Problem& p = problem_;
    const int n = p.variables(), base = n + p.A.rows, size = n + p.rows.columns;
    Sparse& K = spare_;
    K.rows = K.columns = base;
    K.start.resize(base + 1), K.index.clear(), K.value.clear();
    K.index.reserve(p.P.nonzeros() / 2 + p.A.nonzeros());
    K.value.reserve(K.index.capacity());
    inverse_norm_.resize(size), wanted_.resize(size), change_.assign(base, 0);
    usable_ = false;
    for (int e = 0; e < size; ++e) {
        const Sparse& source = e < n ? p.P : p.rows;
        const int *index = source.index.data(), first = source.start[e < n ? e : e - n];
        const int last = source.start[(e < n ? e : e - n) + 1];
        const int end = std::lower_bound(index + first, index + last, e) - index;
        double squares = 0;
        if (e < n && (end == last || index[end] != e || source.value[end] <= 0)) return;
        for (int r = first; e >= n && r < end; ++r)
            squares += source.value[r] * source.value[r] * wanted_[index[r]];
        if (e < n) squares = wanted_[e] = 1 / source.value[end];
        inverse_norm_[e] = squares > 0 ? 1 / std::sqrt(squares) : 1;
        if (e >= base) continue;
        change_[e] = e < n ? source.value[end] : -kDelta * (squares > 0 ? squares : 1);
        K.index.insert(K.index.end(), index + first, index + end);
        K.value.insert(K.value.end(), source.value.data() + first, source.value.data() + end);
        K.start[e + 1] = length(K.index);
    }
    if (!factorizer_ || !K.same_pattern(coupling_) || variables_ != n)
        factorizer_ = make_factorizer(K, n, workspace_.settings, workspace_.watchdog);
    variables_ = n;
    std::swap(K, coupling_);
    factorizer_->load(coupling_);
    // A dense factor takes the variables first, unless the rows outnumber them. It then proves P
    // convex, and needs no regularisation unless the rows are dependent.
    proves_convex_ = base == n || (factorizer_->skips_pinned && base <= 2 * n);
    wanted_ = change_;
    std::fill(wanted_.begin() + n, wanted_.end(), -kTiny);
    usable_ = proves_convex_ && factorizer_->factor(wanted_, workspace_.watchdog) == 0;
    if (!usable_ && base > n) usable_ = factorizer_->factor(change_, workspace_.watchdog) == 0;
    ++workspace_.kkt.factorizations;
    workspace_.kkt.work += factorizer_->cost.factor;
    slot_.assign(size, -1), columns_.clear(), active_.clear(), schur_.clear();
}

// From a right-hand side in the first entries of `change_`, to the change of (x, y, Gx) in v.
void Updates::solve(double* v) {
    const int n = problem_.variables(), base = n + problem_.A.rows;
    factorizer_->solve(change_.data(), v);
    std::fill_n(v + base, problem_.G.rows, 0.0);
    add_columns(problem_.G, 0, n, v, v + base);
    workspace_.kkt.work += column_cost();
}

const double* Updates::column(int entry) {
    const Offset n = problem_.variables(), size = length(slot_);
    if (slot_[entry] < 0) {
        const double one = 1;
        change_.assign(size, 0);
        if (entry < n) change_[entry] = 1;
        if (entry >= n) add_columns(problem_.rows, entry - n, 1, &one, change_.data());
        columns_.resize(columns_.size() + size);
        slot_[entry] = columns_.size() / size - 1;
        solve(&columns_[slot_[entry] * size]);
    }
    return &columns_[slot_[entry] * size];
}

void Updates::add(const Active& limit) {
    const double* own = column(limit.entry);
    active_.push_back(limit);
    change_.resize(active_.size());
    for (int i = 0; i < length(active_); ++i) change_[i] = own[active_[i].entry];
    schur_.append(change_.data());
}

void Updates::remove(int position) {
    active_.erase(active_.begin() + position);
    schur_.remove(position);
}

bool Updates::is_singular() {
    if (active_.empty()) return false;
    const int entry = active_.back().entry;
    const double squared_norm = 1 / (inverse_norm_[entry] * inverse_norm_[entry]);
    return !(schur_.last_pivot() > kDependent * larger(column(entry)[entry], 0.01 * squared_norm));
}

// Makes the warm start's active set the current one, keeping what the two share.
void Updates::adopt(const Point* warm) {
    const int n = problem_.variables(), base = n + problem_.A.rows, size = length(slot_);
    if (columns_.size() * sizeof(double) > kMostColumnBytes / 2)
        slot_.assign(size, -1), columns_.clear(), active_.clear(), schur_.clear();
    if (!warm || is_singular() || age_ > kMostUpdates) active_.clear(), schur_.clear(), age_ = 0;
    size_ = 0;
    for (int j = 0; j < n; ++j) size_ = larger(size_, std::abs(problem_.q[j]) / inverse_norm_[j]);
    wanted_.assign(size, 0);
    if (!warm) return;
    double largest = 0;
    for (int e = 0; e < size; ++e) {
        const double z = e < n ? warm->z_box[e] : e < base ? 0 : larger(warm->z[e - base], 0);
        if (z != 0 && std::isfinite(limit(e, z))) wanted_[e] = z;
        largest = std::max({largest, std::abs(wanted_[e]) / inverse_norm_[e],
                            e < n ? std::abs(warm->x[e]) * inverse_norm_[e] : 0});
    }
    for (int e = 0; e < size; ++e)
        if (std::abs(wanted_[e]) <= kIdle * largest * inverse_norm_[e]) wanted_[e] = 0;
    for (int i = length(active_) - 1; i >= 0; --i) {
        Active& limit = active_[i];
        limit.multiplier = std::exchange(wanted_[limit.entry], 0);
        limit.side = limit.multiplier > 0 ? 1 : -1;
        if (limit.multiplier == 0) remove(i), ++age_;
    }
}

// Moves the multipliers towards those that meet the active limits, or along a null direction if
// the limits are dependent. Returns the limit whose multiplier reached zero first, or -1.
QPROXIP_SIMD int Updates::take_step(bool singular) {
    const int count = length(active_), size = length(values_);
    double *change = change_.data(), length = singular ? kInfinity : 1;
    for (int i = 0; i < count; ++i) {
        const Active& a = active_[i];
        change[i] =
            singular ? a.side * (i + 1 == count) : values_[a.entry] - limit(a.entry, a.side);
    }
    singular ? schur_.backward(change) : schur_.solve(change);
    int blocking = -1;
    for (int i = 0; i < count; ++i) {
        const Active& a = active_[i];
        if (a.side * change[i] < 0 && std::abs(a.multiplier) < length * std::abs(change[i]))
            length = std::abs(a.multiplier / change[i]), blocking = i;
    }
    if (length == kInfinity) return -1;
    double* v = values_.data();
    for (int i = 0; i < count; i += 2) {
        const int j = std::min(i + 1, count - 1);
        const double first = length * change[i], second = (j > i) * length * change[j];
        const double* a = &columns_[Offset{slot_[active_[i].entry]} * size];
        const double* b = &columns_[Offset{slot_[active_[j].entry]} * size];
        active_[i].multiplier += first, active_[j].multiplier += second;
#pragma omp simd
        for (int e = 0; e < size; ++e) v[e] -= first * a[e] + second * b[e];
    }
    workspace_.kkt.work += count * (0.15 * size + 0.4 * count) + size;
    return blocking;
}

// Leaves each limit's violation, in P's metric, in `wanted_`. Returns the worst entry, or -1.
QPROXIP_SIMD int Updates::most_violated() {
    const int n = problem_.variables(), base = n + problem_.A.rows, size = length(values_);
    const double *v = values_.data(), *lb = problem_.lb.data(), *ub = problem_.ub.data();
    const double *h = problem_.h.data(), *weight = inverse_norm_.data();
    double *violation = wanted_.data(), worst = 0, reach = 0;
#pragma omp simd reduction(max : reach)
    for (int j = 0; j < n; ++j) {
        violation[j] = larger(lb[j] - v[j], v[j] - ub[j]) * weight[j];
        reach = larger(reach, std::abs(v[j]) * weight[j]);
    }
    std::fill(violation + n, violation + base, 0.0);
    for (int e = base; e < size; ++e) violation[e] = (v[e] - h[e - base]) * weight[e];
    for (const Active& a : active_) violation[a.entry] = 0;
#pragma omp simd reduction(max : worst)
    for (int e = 0; e < size; ++e) worst = larger(worst, violation[e]);
    reach_ = reach;
    if (!(worst > kTouching * reach)) return -1;
    int entry = 0;
#pragma omp simd reduction(max : entry)
    for (int e = 0; e < size; ++e) entry = std::max(entry, violation[e] == worst ? e : 0);
    return entry;
}

// Returns false if the budget ran out. It also stops at a conflict, which `check` then rejects.
bool Updates::descend(double budget) {
    while (workspace_.kkt.work <= budget && steps <= workspace_.settings.max_iter &&
           columns_.size() * sizeof(double) <= kMostColumnBytes) {
        workspace_.watchdog.spend(column_cost());
        const bool singular = is_singular();
        change_.resize(active_.size());
        if (const int blocking = take_step(singular); blocking >= 0) {
            remove(blocking);
        } else if (singular) {
            remove(length(active_) - 1);
            return true;
        } else {
            const int entry = most_violated();
            if (entry < 0) return true;
            add({entry, values_[entry] > limit(entry, 1) ? 1.0 : -1.0, 0});
        }
        ++steps, ++age_;
    }
    return false;
}

bool Updates::check() {
    const Problem& p = problem_;
    const int n = p.variables(), base = n + p.A.rows;
    point.x.assign(values_.begin(), values_.begin() + n);
    point.y.assign(values_.begin() + n, values_.begin() + base);
    point.z.assign(p.G.rows, 0), point.z_box.assign(n, 0);
    for (const Active& a : active_) {
        const double multiplier = a.side * larger(a.side * a.multiplier, 0);
        (a.entry < n ? point.z_box[a.entry] : point.z[a.entry - base]) = multiplier;
        if (a.entry < n) point.x[a.entry] = limit(a.entry, a.side);
    }
    for (int j = 0; j < n; ++j) point.x[j] = std::clamp(point.x[j], p.lb[j], p.ub[j]);
    const double size = larger(size_, reach_);
    units_.objective = smaller(size * size, 1);
    units_.entry.resize(values_.size());
    for (int e = 0; e < length(values_); ++e)
        units_.entry[e] = smaller(e < n ? size * inverse_norm_[e] : size / inverse_norm_[e], 1);
    assessment = assessor_.assess(point, units_);
    workspace_.kkt.work += 0.5 * entries_of(p) + 10 * values_.size();
    return larger(assessment.excess(), assessment.optimality.excess(workspace_.settings)) <= 1 &&
           !assessment.may_be_ray;
}

bool Updates::iterate(const Point* warm, double share) {
    const Problem& p = problem_;
    const int n = p.variables(), base = n + p.A.rows, size = length(slot_);
    const double normal_equations = 0.035 * p.G.nonzeros() * p.G.nonzeros() / (p.G.rows + 1.0);
    const double iteration =
        factorizer_->cost.factor + normal_equations + 6 * column_cost() + 30 * size;
    const double budget =
        share * (kSetUpCost + kSetUpCostPerEntry * entries_of(p) + 10 * iteration);
    adopt(warm);
    if (columns_.empty()) columns_.reserve(std::min<Offset>(Offset{size} * n, 1 << 16));
    for (int e = 0; warm && e < size; ++e) {
        if (wanted_[e] == 0) continue;
        if (workspace_.kkt.work > budget || columns_.size() * sizeof(double) > kMostColumnBytes)
            return false;
        workspace_.watchdog.spend(column_cost());
        add({e, wanted_[e] > 0 ? 1.0 : -1.0, wanted_[e]});
        if (is_singular()) remove(length(active_) - 1);
    }
    // The point follows from the multipliers afresh in every solve, so no error can build up.
    change_.resize(size), values_.resize(size);
    for (int e = 0; e < base; ++e) change_[e] = e < n ? -p.q[e] : p.b[e - n];
    for (const Active& a : active_) {
        const double push = -a.multiplier;
        if (a.entry < n) change_[a.entry] += push;
        if (a.entry >= n) add_columns(p.rows, a.entry - n, 1, &push, change_.data());
    }
    solve(values_.data());
    if (active_.empty() && !is_within_reach(budget)) return false;
    for (int pass = 0; descend(budget); ++pass) {
        if (check()) return true;
        if (pass == kMostRefinements) break;
        const Assessor& at = assessor_;
        change_.resize(size);
        for (int j = 0; j < n; ++j)
            change_[j] =
                -(at.Px.value[j] + p.q[j] + at.Aty.value[j] + at.Gtz.value[j] + point.z_box[j]);
        for (int e = n; e < base; ++e) change_[e] = p.b[e - n] - at.Ax.value[e - n];
        solve(values_.data());
        for (int e = 0; e < size; ++e)
            values_[e] += e < n ? point.x[e] : e < base ? point.y[e - n] : at.Gx.value[e - base];
    }
    return false;
}

// Judges by the limits that the unconstrained minimum violates, most of which will be active.
bool Updates::is_within_reach(double budget) {
    const int n = problem_.variables(), size = length(slot_);
    most_violated();
    int bounds = 0, rows = 0, missing = 0;
    for (int e = 0; e < size; ++e)
        if (wanted_[e] > 0) ++(e < n ? bounds : rows), missing += slot_[e] < 0;
    const double count = std::min(bounds + rows / 2, n);
    const double cost = smaller(missing, count) * column_cost() * (reused_ ? kReusedShare : 1) +
                        0.075 * count * count * size;
    has_hint = blocks_are_cheaper(bounds, rows, cost);
    if (has_hint) {
        point.x.assign(values_.begin(), values_.begin() + n);
        point.y.assign(values_.begin() + n, values_.end() - problem_.G.rows);
        point.z.assign(problem_.G.rows, 0), point.z_box.assign(n, 0);
        // The next phase can then have this memory, which is quicker than asking for more.
        if (!reused_) factorizer_.reset(), coupling_ = {}, factored_ = false;
    }
    return !has_hint && cost < budget;
}

}  // namespace qproxip
