#include "problem/problem.hpp"

#include "errors.hpp"

namespace qproxip {
namespace {

// 1e20 means no limit, and files often hold it rounded down.
constexpr double kNoLimit = 9e19;
// Relative to the diagonal: B'DB in single precision is symmetric to about this accuracy.
constexpr double kAsymmetry = 32 * std::numeric_limits<float>::epsilon();
// Below this, an entry with no mirror image is noise, and does not make P one triangle.
constexpr double kNoise = 1e-10;
constexpr const char* kTriangleCure =
    ". It holds one triangle alone, which has two readings. If the other triangle is its mirror "
    "image, as in OSQP, pass P + P.T - diag(P.diagonal()), or call qproxip.solve_osqp. If x'Px is "
    "meant as written, pass (P + P.T) / 2";

// Sorted, finite, and without zeros or repeats. An index may fall only where a column begins.
QPROXIP_SIMD bool is_canonical(const Sparse& matrix) {
    const int *index = matrix.index.data(), entries = matrix.nonzeros();
    const double* value = matrix.value.data();
    int faults = 0;
    for (int p = 1; p < entries; ++p) faults += index[p] <= index[p - 1];
    for (int j = 1; j < matrix.columns; ++j)
        if (const int p = matrix.start[j]; p > 0 && p < matrix.start[j + 1])
            faults -= index[p] <= index[p - 1];
    for (int p = 0; p < entries; ++p)
        faults += !(value[p] != 0) | !(std::abs(value[p]) < kInfinity);
    return faults == 0;
}

void canonicalize(Sparse& matrix) {
    const Sparse sorted = transpose(transpose(matrix));
    matrix.index.clear();
    matrix.value.clear();
    for (int j = 0; j < sorted.columns; ++j) {
        for (int p = sorted.start[j]; p < sorted.start[j + 1];) {
            const int row = sorted.index[p];
            double sum = 0;
            while (p < sorted.start[j + 1] && sorted.index[p] == row) sum += sorted.value[p++];
            if (sum == 0) continue;
            matrix.index.push_back(row);
            matrix.value.push_back(sum);
        }
        matrix.start[j + 1] = length(matrix.index);
    }
}

void clean(Sparse& matrix, const char* name, int variables) {
    // A block with no rows says nothing, whatever its width.
    if (matrix.rows == 0) matrix = {0, variables, Indices(variables + 1), {}, {}};
    if (matrix.columns != variables)
        refuse(name, " has ", matrix.columns, " columns but q has ", variables, " entries; ", name,
               " needs one column per variable");
    if (is_canonical(matrix)) return;
    canonicalize(matrix);
    for (int j = 0; j < matrix.columns; ++j)
        for (int p = matrix.start[j]; p < matrix.start[j + 1]; ++p)
            if (!std::isfinite(matrix.value[p]))
                refuse(name, "[", matrix.index[p], ", ", j, "] is ", matrix.value[p],
                       "; every entry of ", name, " must be finite");
}

void require_finite(const Vector& values, const char* name) {
    for (int i = 0; i < length(values); ++i)
        if (!std::isfinite(values[i]))
            refuse(name, "[", i, "] is ", values[i], "; every entry of ", name, " must be finite");
}

// `side` is +1 for upper limits and -1 for lower ones.
void clean_limits(Vector& values, const char* name, double side) {
    for (int i = 0; i < length(values); ++i) {
        if (std::isnan(values[i]) || side * values[i] <= -kNoLimit)
            refuse(name, "[", i, "] is ", values[i], ", which no x can meet; write ",
                   side * kInfinity, " for no limit");
        if (side * values[i] >= kNoLimit) values[i] = side * kInfinity;
    }
}

void require_one_per_row(const Sparse& matrix, const char* matrix_name, const Vector& values,
                         const char* name) {
    if (matrix.rows != length(values))
        refuse(matrix_name, " has ", matrix.rows, " rows but ", name, " has ", values.size(),
               " entries; ", name, " needs one entry per row of ", matrix_name);
}

void require_one_per_variable(const Vector& values, const char* name, int variables) {
    if (length(values) != variables)
        refuse(name, " has ", values.size(), " entries but the problem has ", variables,
               " variables; ", name, " needs one entry per variable");
}

bool is_symmetric(const Sparse& P) {
    if (P.is_full()) {
        bool differs = false;
        for (Offset j = 0, n = P.rows; j < n; ++j)
            for (Offset i = 0; i < j; ++i) differs |= P.value[i + j * n] != P.value[j + i * n];
        return !differs;
    }
    Indices next = P.start;
    for (int j = 0; j < P.columns; ++j) {
        for (int p = P.start[j], end = P.start[j + 1]; p < end; ++p) {
            const int i = P.index[p], mirror = next[i]++;
            if (mirror >= P.start[i + 1] || P.index[mirror] != j || P.value[mirror] != P.value[p])
                return false;
        }
    }
    return true;
}

// Calls visit(i, j, P(i, j), P(j, i)), column by column, wherever either is not zero.
template <class Visit>
void each_pair(const Sparse& P, const Sparse& mirror, Visit visit) {
    for (int j = 0; j < P.columns; ++j) {
        for (int p = P.start[j], r = mirror.start[j];;) {
            const int own = p < P.start[j + 1] ? P.index[p] : P.rows;
            const int other = r < mirror.start[j + 1] ? mirror.index[r] : P.rows;
            const int i = std::min(own, other);
            if (i == P.rows) break;
            const double a = own == i ? P.value[p++] : 0, b = other == i ? mirror.value[r++] : 0;
            visit(i, j, a, b);
        }
    }
}

void symmetrize(Sparse& P) {
    if (is_symmetric(P)) return;
    const Sparse mirror = transpose(P);
    Vector root(P.rows);
    bool above = false, below = false;
    each_pair(P, mirror, [&](int i, int j, double a, double) {
        if (i == j) root[i] = std::sqrt(std::abs(a));
        above |= i < j && a != 0;
        below |= i > j && a != 0;
    });
    const double noise = 4 * kRoundoff * max_norm(P.value);
    each_pair(P, mirror, [&](int i, int j, double a, double b) {
        const double share = above && below ? kAsymmetry : kNoise;
        if (std::abs(a - b) <= noise + share * larger(root[i] * root[j], std::abs(a))) return;
        refuse("P is not symmetric: P[", i, ", ", j, "] is ", a, " but P[", j, ", ", i, "] is ", b,
               above && below ? "; pass (P + P.T) / 2" : kTriangleCure);
    });
    Sparse full{P.rows, P.rows, Indices(P.rows + 1), {}, {}};
    each_pair(P, mirror, [&](int i, int j, double a, double b) {
        const double value = a / 2 + b / 2;
        if (value == 0) return;
        full.index.push_back(i);
        full.value.push_back(value);
        ++full.start[j + 1];
    });
    accumulate(full.start);
    P = std::move(full);
}

Sparse stack_rows(const Sparse& A, const Sparse& G) {
    const int entries = A.nonzeros() + G.nonzeros();
    Sparse rows{A.columns, A.rows + G.rows, Indices(A.rows + G.rows + 1), Indices(entries),
                Vector(entries)};
    if (entries > 0 && A.is_full() && G.is_full()) {
        for (int i = 0, p = 0; i < rows.columns; rows.start[++i] = p) {
            const Offset stride = (i < A.rows ? A : G).rows;
            const double* from = i < A.rows ? &A.value[i] : &G.value[i - A.rows];
            for (int j = 0; j < rows.rows; ++j, ++p) {
                rows.index[p] = j;
                rows.value[p] = from[j * stride];
            }
        }
        return rows;
    }
    for (int i : A.index) ++rows.start[i + 1];
    for (int i : G.index) ++rows.start[A.rows + i + 1];
    accumulate(rows.start);
    Indices next = rows.start;
    for (const auto& [block, first] : {std::pair{&A, 0}, std::pair{&G, A.rows}}) {
        for (int j = 0; j < block->columns; ++j) {
            for (int p = block->start[j], end = block->start[j + 1]; p < end; ++p) {
                const int slot = next[first + block->index[p]]++;
                rows.index[slot] = j;
                rows.value[slot] = block->value[p];
            }
        }
    }
    return rows;
}

template <class T>
void take(std::optional<T>& given, T& part) {
    if (given) part = std::move(*given);
}

// Leaves `rows` as it was.
void take_checked(Problem& problem, Parts parts) {
    const int n = problem.variables();
    if (parts.q) {
        require_one_per_variable(*parts.q, "q", n);
        require_finite(*parts.q, "q");
    }
    if (parts.P) {
        if (parts.P->rows != n || parts.P->columns != n)
            refuse("P is ", parts.P->rows, " by ", parts.P->columns, " but q has ", n,
                   " entries; P needs one row and one column per variable");
        clean(*parts.P, "P", n);
        symmetrize(*parts.P);
    }
    if (parts.G) clean(*parts.G, "G", n);
    if (parts.A) clean(*parts.A, "A", n);
    require_one_per_row(parts.G ? *parts.G : problem.G, "G", parts.h ? *parts.h : problem.h, "h");
    require_one_per_row(parts.A ? *parts.A : problem.A, "A", parts.b ? *parts.b : problem.b, "b");
    if (parts.h) clean_limits(*parts.h, "h", 1);
    if (parts.b) require_finite(*parts.b, "b");
    if (parts.lb) clean_limits(*parts.lb, "lb", -1);
    if (parts.ub) clean_limits(*parts.ub, "ub", 1);
    if (parts.one_lb) parts.lb->resize(n, double{parts.lb->front()});
    if (parts.one_ub) parts.ub->resize(n, double{parts.ub->front()});
    const Vector &lb = parts.lb ? *parts.lb : problem.lb, &ub = parts.ub ? *parts.ub : problem.ub;
    require_one_per_variable(lb, "lb", n);
    require_one_per_variable(ub, "ub", n);
    for (int j = 0; j < n; ++j)
        if (lb[j] - ub[j] > kCrossing + kCrossingShare * std::abs(ub[j]))
            refuse("lb[", j, "] is ", lb[j], " but ub[", j, "] is ", ub[j],
                   "; a lower bound may not exceed its upper bound");

    take(parts.P, problem.P);
    take(parts.G, problem.G);
    take(parts.A, problem.A);
    take(parts.q, problem.q);
    take(parts.h, problem.h);
    take(parts.b, problem.b);
    take(parts.lb, problem.lb);
    take(parts.ub, problem.ub);
    for (int j = 0; j < n; ++j) problem.lb[j] = smaller(problem.lb[j], problem.ub[j]);
}

Problem with_defaults(Parts parts) {
    const int n = length(*parts.q);
    Problem problem;
    problem.q.resize(n);
    if (!parts.P) parts.P = Sparse{n, n, Indices(n + 1), {}, {}};
    if (!parts.G) parts.G.emplace();
    if (!parts.A) parts.A.emplace();
    if (!parts.lb) parts.lb.emplace(n, -kInfinity);
    if (!parts.ub) parts.ub.emplace(n, kInfinity);
    take_checked(problem, std::move(parts));
    return problem;
}

Problem with_rows(Problem problem) {
    problem.rows = stack_rows(problem.A, problem.G);
    return problem;
}

}  // namespace

Problem check_parts(Parts parts) {
    if (!parts.q || parts.q->empty()) refuse("q is empty; it needs one entry per variable");
    return with_defaults(std::move(parts));
}

Problem make_problem(Parts parts) { return with_rows(check_parts(std::move(parts))); }

Problem assemble_problem(Parts parts) { return with_rows(with_defaults(std::move(parts))); }

void replace(Problem& problem, Parts parts) {
    const bool has_new_rows = parts.A || parts.G;
    take_checked(problem, std::move(parts));
    if (has_new_rows) problem.rows = stack_rows(problem.A, problem.G);
}

bool keep_only_changes(const Problem& problem, Parts& parts) {
    bool any = false;
    const auto keep_if = [&](auto& part, bool differs) {
        if (!differs) part.reset();
        any |= differs;
    };
    const auto differs = [](const std::optional<Sparse>& given, const Sparse& present) {
        return given && !(given->same_pattern(present) && given->value == present.value);
    };
    keep_if(parts.P, differs(parts.P, problem.P));
    keep_if(parts.G, differs(parts.G, problem.G));
    keep_if(parts.A, differs(parts.A, problem.A));
    keep_if(parts.q, parts.q && *parts.q != problem.q);
    keep_if(parts.h, parts.h && *parts.h != problem.h);
    keep_if(parts.b, parts.b && *parts.b != problem.b);
    keep_if(parts.lb, parts.one_lb || (parts.lb && *parts.lb != problem.lb));
    keep_if(parts.ub, parts.one_ub || (parts.ub && *parts.ub != problem.ub));
    return any;
}

cost_model::ProblemSize size_of(const Problem& p) {
    return {1.0 * p.variables(),  1.0 * p.A.rows,       1.0 * p.G.rows,
            1.0 * p.P.nonzeros(), 1.0 * p.A.nonzeros(), 1.0 * p.G.nonzeros()};
}

void hold_within_bounds(const Problem& problem, Vector& x) {
    const Sparse& rows = problem.rows;
    const int equalities = problem.A.rows;
    for (int i = 0; i < rows.columns; ++i) {
        const int p = rows.start[i];
        if (rows.start[i + 1] != p + 1) continue;
        double& value = x[rows.index[p]];
        const double limit = i < equalities ? problem.b[i] : problem.h[i - equalities];
        if (i < equalities || rows.value[p] * value > limit) value = limit / rows.value[p] + 0.0;
    }
    for (int j = 0; j < length(x); ++j) x[j] = std::clamp(x[j], problem.lb[j], problem.ub[j]);
}

void check_point(const Problem& problem, const Point& point, const char* name) {
    const auto check = [&](const Vector& part, const char* letter, const Vector& like) {
        if (part.size() == like.size() && all_finite(part)) return;
        const std::string full_name = std::string(name) + "." + letter;
        if (part.size() != like.size())
            refuse(full_name, " has ", part.size(), " entries but this problem needs ",
                   like.size());
        require_finite(part, full_name.c_str());
    };
    check(point.x, "x", problem.q);
    check(point.y, "y", problem.b);
    check(point.z, "z", problem.h);
    check(point.z_box, "z_box", problem.q);
}

}  // namespace qproxip
