#include "problem/certificate.hpp"

namespace qproxip {
namespace {

// What should be zero may be this large beside the proof's negative value,
constexpr double kBesideValue = 1e-7;
// and this large beside the terms that cancel in it. Without the second test, a problem whose
// solution is merely huge would pass.
constexpr double kBesideTerms = 1e-9;
// The value must stand clear of the rounding in its own sum.
constexpr double kBesideRounding = 1e-12;
constexpr double kBeyondIterate = 100;

void divide(Point& ray, double divisor) {
    for (Vector* part : {&ray.x, &ray.y, &ray.z, &ray.z_box})
        for (double& value : *part) value /= divisor;
}

}  // namespace

std::optional<Point> certify_primal_infeasible(const Problem& problem, Vector y, Vector z,
                                               const Vector& x, const Settings& settings) {
    const int n = problem.variables();
    double value = 0, magnitude = 0, weight = 0, leak = 0, leak_at_x = 0;
    const auto add = [&](double limit, double multiplier) {
        if (multiplier == 0) return;
        value += limit * multiplier;
        magnitude += std::abs(limit * multiplier);
    };
    for (int i = 0; i < length(z); ++i)
        if (z[i] < 0 || problem.h[i] == kInfinity) z[i] = 0;
    Vector column_norm(n), sum(n), z_box(n);
    const auto combine = [&](const Sparse& matrix, const Vector& limit, const Vector& multiplier) {
        Vector row_norm(matrix.rows);
        raise_to_row_norms(matrix, row_norm);
        for (int i = 0; i < matrix.rows; ++i) {
            add(limit[i], multiplier[i]);
            weight = larger(weight, std::abs(multiplier[i]) * (row_norm[i] > 0 ? row_norm[i] : 1));
        }
        for (int j = 0; j < n; ++j) {
            for (int p = matrix.start[j]; p < matrix.start[j + 1]; ++p) {
                const int i = matrix.index[p];
                sum[j] += matrix.value[p] * multiplier[i];
                column_norm[j] = larger(column_norm[j], std::abs(matrix.value[p]) / row_norm[i]);
            }
        }
    };
    combine(problem.A, problem.b, y);
    combine(problem.G, problem.h, z);
    for (int j = 0; j < n; ++j) {
        const double bound = sum[j] < 0 ? problem.ub[j] : problem.lb[j];
        if (std::isfinite(bound)) {
            add(bound, z_box[j] = -sum[j]);
            continue;
        }
        if (!(std::abs(sum[j]) <= kBesideTerms * weight * column_norm[j])) return std::nullopt;
        leak = larger(leak, std::abs(sum[j]));
        leak_at_x += std::abs(sum[j] * x[j]);
    }
    const double margin =
        std::max({leak / kBesideValue, kBeyondIterate * leak_at_x, kBesideRounding * magnitude,
                  0.1 * smaller(settings.eps_abs, 1e-8) * larger(max_norm(y), max_norm(z))});
    if (!(-value > margin && std::isfinite(value))) return std::nullopt;
    Point ray{Vector(n), std::move(y), std::move(z), std::move(z_box)};
    divide(ray, -value);
    return ray;
}

std::optional<Point> certify_dual_infeasible(const Problem& problem, Vector direction,
                                             const Vector& x, const Settings& settings) {
    const int n = problem.variables();
    const Sparse* blocks[] = {&problem.P, &problem.A, &problem.G};
    Vector column_norm(n);
    double value = 0, magnitude = 0, weight = 0;
    for (int j = 0; j < n; ++j) {
        if (std::isfinite(direction[j] > 0 ? problem.ub[j] : problem.lb[j])) direction[j] = 0;
        column_norm[j] = problem.column_norm(j);
        value += problem.q[j] * direction[j];
        magnitude += std::abs(problem.q[j] * direction[j]);
        weight = larger(weight, std::abs(direction[j]) * (column_norm[j] > 0 ? column_norm[j] : 1));
    }
    const double margin = larger(kBesideRounding * magnitude,
                                 0.1 * smaller(settings.eps_abs, 1e-8) * max_norm(direction));
    if (!(-value > margin && std::isfinite(value))) return std::nullopt;
    for (const Sparse* block : blocks) {
        const Vector product = multiply(*block, direction);
        Vector row_norm(block->rows);
        for (int j = 0; j < n; ++j)
            for (int p = block->start[j]; p < block->start[j + 1]; ++p)
                row_norm[block->index[p]] =
                    larger(row_norm[block->index[p]], std::abs(block->value[p]) / column_norm[j]);
        for (int i = 0; i < block->rows; ++i) {
            if (block == &problem.G && (product[i] <= 0 || problem.h[i] == kInfinity)) continue;
            if (!(std::abs(product[i]) <=
                  smaller(kBesideTerms * weight * row_norm[i], -kBesideValue * value)))
                return std::nullopt;
        }
        // The objective must still fall along the ray from the last iterate.
        if (block == &problem.P && dot(product, x) > -value / 2) return std::nullopt;
    }
    Point ray{std::move(direction), Vector(problem.b.size()), Vector(problem.h.size()), Vector(n)};
    divide(ray, -value);
    return ray;
}

}  // namespace qproxip
