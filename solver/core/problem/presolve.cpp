#include "problem/presolve.hpp"

namespace qproxip {
namespace {

// Limits count as equal when they differ by rounding alone.
constexpr double kRounding = 4 * kRoundoff;

}  // namespace

bool Presolve::run(const Settings& settings, bool same_matrices, Model& model) {
    const Problem& problem = *problem_;
    n_ = problem.variables();
    settings_ = &settings;
    tolerance_.reset();
    lower_.resize(n_ + rows().columns);
    upper_.resize(lower_.size());
    removed_.assign(lower_.size(), 0);
    shift_.assign(rows().columns, 0);
    remaining_.resize(rows().columns);
    ratio_.assign(rows().columns, 1);
    conflicts_.clear();
    pending_.clear();
    fixed_.clear();
    held_.clear();
    if (!same_matrices) when_built_.clear();
    for (int j = 0; j < n_; ++j) {
        lower_[j] = {problem.lb[j], kOwnBound};
        upper_[j] = {problem.ub[j], kOwnBound};
    }
    for (int i = 0, equalities = problem.A.rows; i < rows().columns; ++i) {
        lower_[n_ + i] = {i < equalities ? problem.b[i] : -kInfinity, i};
        upper_[n_ + i] = {i < equalities ? problem.b[i] : problem.h[i - equalities], i};
        remaining_[i] = rows().start[i + 1] - rows().start[i];
        removed_[n_ + i] = upper_[n_ + i].value == kInfinity;
        if (remaining_[i] <= 1) pending_.push_back(i);
    }
    if (settings.presolve) {
        // A variable of the last model is held in it, so that a bound which closes now and then,
        // like a solar plant's at night, does not change the pattern.
        for (int j = 0; j < n_; ++j)
            if (problem.lb[j] == problem.ub[j]) fix(j, !when_built_.empty() && !when_built_[j]);
        reduce_short_rows();
        for (int j = 0; j < n_; ++j) fix_if_alone(j);
        if (!same_matrices || removed_ != before_merging_) find_parallel_rows();
        for (const auto& [row, earlier, ratio] : parallel_) tighten(n_ + earlier, row, ratio);
    }
    const bool same = same_matrices && removed_ == when_built_;
    if (!same) build_matrices(model);
    build_vectors(model);
    if (rows().columns >= kLargeScratch) {
        shift_ = Vector();
        remaining_ = Indices();
        pending_ = Indices();
    }
    return same;
}

// `terms` is the size of what the violation was computed from.
bool Presolve::is_tolerated(int row, double violation, double terms) {
    if (violation <= kRounding * terms) return true;
    if (!tolerance_) tolerance_.emplace(*problem_, *settings_);
    return violation <= tolerance_->of(row) + kRounding * terms;
}

// Moves the limits of `row`, which is `ratio` times `target`, onto the target.
bool Presolve::tighten(int target, int row, double ratio) {
    Limit low{lower_[n_ + row].value / ratio, row};
    Limit up{upper_[n_ + row].value / ratio, row};
    if (ratio < 0) std::swap(low, up);
    const bool new_low = low.value > lower_[target].value, new_up = up.value < upper_[target].value;
    if (!new_low) low = lower_[target];
    if (!new_up) up = upper_[target];
    if (low.value == kInfinity || up.value == -kInfinity) return false;
    if (low.value > up.value) {
        const double violation = (low.value - up.value) * std::abs(ratio);
        if (!is_tolerated(row, violation, shift_[row] + std::abs(up.value * ratio))) {
            conflicts_.push_back(
                {row, target, ratio, new_low == (ratio > 0) ? -1.0 : 1.0, violation});
            return false;
        }
        // The new limit gives way, so that the caller's own bounds hold exactly.
        low.value = up.value = new_low ? up.value : low.value;
    }
    lower_[target] = low;
    upper_[target] = up;
    ratio_[row] = ratio;
    removed_[n_ + row] = true;
    return true;
}

void Presolve::fix(int variable, bool held) {
    removed_[variable] = !held;
    (held ? held_ : fixed_).push_back(variable);
    const Problem& problem = *problem_;
    for (const auto& [block, first] :
         {std::pair{&problem.A, 0}, std::pair{&problem.G, problem.A.rows}}) {
        for (int p = block->start[variable]; p < block->start[variable + 1]; ++p) {
            const int i = first + block->index[p];
            const double term = block->value[p] * lower_[variable].value;
            lower_[n_ + i].value -= term;
            upper_[n_ + i].value -= term;
            shift_[i] += std::abs(term);
            if (!held && --remaining_[i] <= 1) pending_.push_back(i);
        }
    }
    if (held) lower_[variable].value = upper_[variable].value = 0;
}

// A linear cost that no row resists goes to its bound. Left in, a large one would swamp the rest.
void Presolve::fix_if_alone(int j) {
    const Problem& problem = *problem_;
    const double cost = problem.q[j], bound = (cost > 0 ? lower_ : upper_)[j].value;
    if (removed_[j] || problem.lb[j] == problem.ub[j] ||
        problem.P.start[j] < problem.P.start[j + 1] || cost == 0 || std::isinf(bound))
        return;
    for (const auto& [block, first] : {std::pair{&problem.A, 0}, {&problem.G, problem.A.rows}})
        for (int p = block->start[j]; p < block->start[j + 1]; ++p)
            if (!removed_[n_ + first + block->index[p]]) return;
    lower_[j].value = upper_[j].value = bound;
    fix(j);
}

void Presolve::reduce_short_rows() {
    // Oldest first, which keeps chains of fixings short: multipliers can grow along a chain.
    for (std::size_t next = 0; next < pending_.size(); ++next) {
        const int i = pending_[next];
        if (removed_[n_ + i]) continue;
        if (remaining_[i] == 0) {
            const double violation = larger(lower_[n_ + i].value, -upper_[n_ + i].value);
            removed_[n_ + i] = is_tolerated(i, violation, shift_[i]);
            const double side = upper_[n_ + i].value < 0 ? 1 : -1;
            if (!removed_[n_ + i]) conflicts_.push_back({i, kNothing, 0, side, violation});
            continue;
        }
        int p = rows().start[i];
        while (removed_[rows().index[p]]) ++p;
        const int j = rows().index[p];
        if (tighten(j, i, rows().value[p]) && lower_[j].value == upper_[j].value &&
            problem_->lb[j] < problem_->ub[j])
            fix(j);
    }
}

void Presolve::find_parallel_rows() {
    before_merging_ = removed_;
    const auto takes_part = [&](int i) { return !removed_[n_ + i] && remaining_[i] >= 2; };
    const auto counts = [&](int j) { return !removed_[j]; };
    parallel_ = find_parallel_lines(rows(), takes_part, counts);
}

void Presolve::build_matrices(Model& model) {
    when_built_ = removed_;
    const bool same_variables = model.variables == n_ - length(fixed_);
    earlier_coupling_ = same_variables ? std::move(model.coupling) : Sparse{};
    const Sparse& P = problem_->P;
    const int size = length(removed_) - std::count(removed_.begin(), removed_.end(), 1);
    const int variables = model.variables = n_ - length(fixed_);
    const int most_entries = P.nonzeros() / 2 + rows().nonzeros();
    Sparse& K = model.coupling = {size, size, Indices(size + 1), Indices(most_entries),
                                  Vector(most_entries)};
    model.P_diagonal.assign(variables, 0);
    kept_.resize(size);
    Indices position(n_);
    int entries = 0;
    for (int e = 0, k = 0; e < length(removed_); ++e) {
        if (removed_[e]) continue;
        const Sparse& source = e < n_ ? P : rows();
        const int column = e < n_ ? e : e - n_;
        if (e < n_) position[e] = k;
        for (int p = source.start[column], end = source.start[column + 1]; p < end; ++p) {
            const int j = source.index[p];
            if (j > e) break;
            if (removed_[j]) continue;
            if (j < e) {
                K.index[entries] = position[j];
                K.value[entries++] = source.value[p];
            } else {
                model.P_diagonal[k] = larger(source.value[p], 0);
            }
        }
        kept_[k] = e;
        K.start[++k] = entries;
    }
    K.index.resize(entries);
    K.value.resize(entries);
}

void Presolve::build_vectors(Model& model) {
    Vector gradient = problem_->q;
    const auto each_value = [&](auto visit) {
        for (int j : fixed_) visit(j, lower_[j].value);
        for (int j : held_) visit(j, problem_->lb[j]);
    };
    each_value(
        [&](int j, double value) { add_columns(problem_->P, j, 1, &value, gradient.data()); });
    objective_shift_ = 0;
    each_value([&](int j, double value) { objective_shift_ += gradient[j] * value; });
    model.held.clear();
    model.q.resize(model.variables);
    model.lower.resize(kept_.size());
    model.upper.resize(kept_.size());
    for (int k = 0; k < length(kept_); ++k) {
        model.lower[k] = lower_[kept_[k]].value;
        model.upper[k] = upper_[kept_[k]].value;
        if (k >= model.variables) continue;
        model.q[k] = gradient[kept_[k]];
        if (model.held.size() < held_.size() && kept_[k] == held_[model.held.size()]) {
            model.held.push_back(k);
            model.lower[k] = -kInfinity;
            model.upper[k] = kInfinity;
        }
    }
}

std::optional<Point> Presolve::conflict() const {
    const Conflict* worst = nullptr;
    for (const Conflict& conflict : conflicts_) {
        // A row whose variable was fixed afterwards is listed again, as an empty one.
        const bool stands = !removed_[n_ + conflict.row] &&
                            (conflict.target == kNothing || !removed_[conflict.target]);
        if (stands && (!worst || conflict.violation > worst->violation)) worst = &conflict;
    }
    if (!worst) return std::nullopt;
    ModelPoint ray{Vector(n_ - fixed_.size()), Vector(kept_.size())};
    const auto multiplier = [&](int entry) -> double& {
        return ray.multiplier[std::lower_bound(kept_.begin(), kept_.end(), entry) - kept_.begin()];
    };
    multiplier(n_ + worst->row) = worst->side;
    if (worst->target != kNothing) multiplier(worst->target) = -worst->side * worst->ratio;
    return restore(ray, true);
}

Point Presolve::restore(const ModelPoint& point, bool as_ray) const {
    const Problem& problem = *problem_;
    Point result{Vector(n_), Vector(problem.A.rows), Vector(problem.G.rows), Vector(n_)};
    // A multiplier belongs to the caller's row or bound that set the limit it presses on.
    const auto credit = [&](int entry, double multiplier) {
        const Limit& limit = multiplier > 0 ? upper_[entry] : lower_[entry];
        if (multiplier == 0 || std::isinf(limit.value)) return;
        if (limit.origin == kOwnBound)
            result.z_box[entry] = multiplier;
        else if (limit.origin < problem.A.rows)
            result.y[limit.origin] = multiplier / ratio_[limit.origin];
        else
            result.z[limit.origin - problem.A.rows] = multiplier / ratio_[limit.origin];
    };
    for (int k = 0; k < length(point.x); ++k) {
        const int j = kept_[k];
        result.x[j] =
            as_ray ? point.x[k] : smaller(upper_[j].value, larger(lower_[j].value, point.x[k]));
    }
    for (int k = 0; k < length(kept_); ++k) credit(kept_[k], point.multiplier[k]);
    if (!as_ray) {
        for (int j : fixed_) result.x[j] = lower_[j].value;
        for (int j : held_) result.x[j] = problem.lb[j];
    }
    // Last fixed first: the row that fixed a variable may hold variables fixed before it.
    const auto balance = [&](int j) {
        const auto column_dot = [j](const Sparse& matrix, const Vector& v) {
            double sum = 0;
            for (int p = matrix.start[j]; p < matrix.start[j + 1]; ++p)
                sum += matrix.value[p] * v[matrix.index[p]];
            return sum;
        };
        const double gradient = as_ray ? 0 : column_dot(problem.P, result.x) + problem.q[j];
        credit(j, -(gradient + column_dot(problem.A, result.y) + column_dot(problem.G, result.z)));
    };
    std::for_each(fixed_.rbegin(), fixed_.rend(), balance);
    std::for_each(held_.begin(), held_.end(), balance);
    return result;
}

ModelPoint Presolve::reduce(const Point& point) const {
    ModelPoint result{Vector(n_ - fixed_.size()), Vector(kept_.size())};
    const int equalities = length(point.y);
    for (int k = 0; k < length(kept_); ++k) {
        const int entry = kept_[k];
        const auto multiplier = [&](const Limit& limit) {
            if (limit.origin == kOwnBound) return point.z_box[entry];
            return ratio_[limit.origin] * (limit.origin < equalities
                                               ? point.y[limit.origin]
                                               : point.z[limit.origin - equalities]);
        };
        if (entry < n_) result.x[k] = point.x[entry];
        result.multiplier[k] =
            larger(multiplier(upper_[entry]), 0) + smaller(multiplier(lower_[entry]), 0);
    }
    return result;
}

Vector Presolve::to_caller(const Vector& values, double rest) const {
    Vector result(removed_.size(), rest);
    for (int k = 0; k < length(kept_); ++k) result[kept_[k]] = values[k];
    return result;
}

}  // namespace qproxip
