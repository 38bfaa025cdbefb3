#include "active_set/limit_columns.hpp"

#include "errors.hpp"

namespace qproxip {
namespace {

// The equalities' regularisation, beside each row's squared norm.
constexpr double kDelta = 1e-12;
// Room for this many numbers spares a small problem's columns every reallocation.
constexpr Offset kFirstRoom = 1 << 16;

// Where column j of P reaches its diagonal.
int diagonal_position(const Sparse& P, int j) {
    const int* index = P.index.data();
    return std::lower_bound(index + P.start[j], index + P.start[j + 1], j) - index;
}

void append_column(const Sparse& source, int first, int end, Sparse& target) {
    target.index.insert(target.index.end(), source.index.data() + first, source.index.data() + end);
    target.value.insert(target.value.end(), source.value.data() + first, source.value.data() + end);
    target.start.push_back(length(target.index));
}

}  // namespace

void LimitColumns::factor() {
    try {
        if (measure_rows()) {
            load_matrix();
            state_ = factor_matrix();
        } else {
            state_ = Factor::unusable;
        }
    } catch (const MemoryLimit&) {
        state_ = Factor::unusable;  // presolve may yet make the problem fit
    }
    forget_columns();
}

// Fills the norms and K's diagonal. Returns false if an entry of P's diagonal is not positive.
bool LimitColumns::measure_rows() {
    const Sparse &P = problem_.P, &rows = problem_.rows;
    const int n = problem_.variables();
    squared_norm_.resize(n + rows.columns);
    diagonal_.resize(n + problem_.A.rows);
    for (int j = 0; j < n; ++j) {
        const int p = diagonal_position(P, j);
        if (p == P.start[j + 1] || P.index[p] != j || P.value[p] <= 0) return false;
        diagonal_[j] = P.value[p];
        squared_norm_[j] = 1 / P.value[p];
    }
    for (int i = 0; i < rows.columns; ++i) {
        double squares = 0;
        for (int p = rows.start[i]; p < rows.start[i + 1]; ++p)
            squares += rows.value[p] * rows.value[p] * squared_norm_[rows.index[p]];
        squared_norm_[n + i] = squares > 0 ? squares : 1;
    }
    for (int e = n; e < length(diagonal_); ++e) diagonal_[e] = -kDelta * squared_norm_[e];
    inverse_norm_.resize(squared_norm_.size());
    for (int e = 0; e < length(squared_norm_); ++e)
        inverse_norm_[e] = 1 / std::sqrt(squared_norm_[e]);
    return true;
}

void LimitColumns::load_matrix() {
    const Sparse &P = problem_.P, &rows = problem_.rows;
    const int n = problem_.variables();
    const int equalities = problem_.A.rows;
    Sparse& K = next_upper_;
    K.rows = K.columns = n + equalities;
    K.start.reserve(K.columns + 1);
    K.start.assign(1, 0);
    K.index.clear();
    K.value.clear();
    K.index.reserve(P.nonzeros() / 2 + problem_.A.nonzeros());
    K.value.reserve(K.index.capacity());
    for (int j = 0; j < n; ++j) append_column(P, P.start[j], diagonal_position(P, j), K);
    for (int i = 0; i < equalities; ++i) append_column(rows, rows.start[i], rows.start[i + 1], K);

    if (!factorizer_ || !K.same_pattern(upper_) || variables_ != n)
        factorizer_ =
            make_factorizer(K, n, workspace_.settings, workspace_.team, workspace_.watchdog);
    variables_ = n;
    std::swap(upper_, next_upper_);
    factorizer_->load(upper_);
}

LimitColumns::Factor LimitColumns::factor_matrix() {
    const int n = problem_.variables();
    const int equalities = problem_.A.rows;
    const auto succeeds = [&](const Vector& diagonal) {
        return factorizer_->factor(diagonal, workspace_.watchdog) == 0;
    };
    // A dense factor takes the variables first, unless the rows outnumber them. It then proves P
    // convex, and needs no regularisation unless the rows are dependent.
    Factor result = Factor::unusable;
    if (equalities == 0) {
        if (succeeds(diagonal_)) result = Factor::proves_convex;
    } else if (factorizer_->skips_pinned && equalities <= n) {
        Vector plain = diagonal_;
        std::fill(plain.begin() + n, plain.end(), -kTiny);
        if (succeeds(plain) || succeeds(diagonal_)) result = Factor::proves_convex;
    } else if (succeeds(diagonal_)) {
        result = Factor::usable;
    }
    ++workspace_.tally.factorizations;
    workspace_.tally.work += factor_cost();
    column_cost_ = cost_model::limit_column(size_of(problem_), factorizer_->cost.solve);
    return result;
}

void LimitColumns::release_factor() {
    factorizer_.reset();
    upper_ = {};
    forget_factor();
}

void LimitColumns::forget_columns() {
    slot_.assign(problem_.variables() + problem_.rows.columns, -1);
    columns_.clear();
}

void LimitColumns::solve(const double* rhs, double* change) {
    const int n = problem_.variables();
    double* Gx = change + n + problem_.A.rows;
    factorizer_->solve(rhs, change);
    std::fill_n(Gx, problem_.G.rows, 0.0);
    add_columns(problem_.G, 0, n, change, Gx);
    workspace_.tally.work += column_cost_;
}

void LimitColumns::add_row(int entry, double times, double* rhs) const {
    const int n = problem_.variables();
    if (entry < n)
        rhs[entry] += times;
    else
        add_columns(problem_.rows, entry - n, 1, &times, rhs);
}

void LimitColumns::make_column(int entry) {
    row_.assign(diagonal_.size(), 0);
    add_row(entry, 1, row_.data());
    const Offset first = columns_.size();
    if (first == 0) columns_.reserve(std::min(Offset{entries()} * variables_, kFirstRoom));
    columns_.resize(first + entries());
    slot_[entry] = first / entries();
    solve(row_.data(), &columns_[first]);
}

double LimitColumns::bytes() const {
    return (factorizer_ ? factorizer_->bytes : 0) + sizeof(double) * columns_.capacity();
}

}  // namespace qproxip
