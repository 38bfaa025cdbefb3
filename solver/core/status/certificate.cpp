#include "status/certificate.hpp"

namespace qproxip {
namespace {

// What should be zero may be this large beside the terms that could cancel in it, in scaled units.
// Without that test, a problem whose solution is merely huge would pass.
constexpr double kBesideTerms = 1e-9;
// It must also be this small beside the proof's negative value,
constexpr double kBesideValue = 1e-7;
// unless it is this small beside the terms that do cancel. The value must stand as clear of its
// own.
constexpr double kBesideRounding = 1e-12;
constexpr double kBeyondIterate = 100;
// What the rounding of P's entries, and of the product, can leave of a curvature of zero.
constexpr double kFlatShare = 2 * kRoundoff;

void divide(Point& ray, double divisor) {
    for (Vector* part : {&ray.x, &ray.y, &ray.z, &ray.z_box})
        for (double& value : *part) value /= divisor;
}

// The largest entry of each row, in scaled variables.
Vector row_norms(const Sparse& matrix, const Units& units) {
    Vector norms(matrix.rows);
    for (int j = 0; j < matrix.columns; ++j)
        for (int p = matrix.start[j]; p < matrix.start[j + 1]; ++p)
            norms[matrix.index[p]] =
                larger(norms[matrix.index[p]], std::abs(matrix.value[p]) * units.variable[j]);
    return norms;
}

// A cost that falls by less than this proves nothing.
double tolerated_fall(const Settings& settings) { return 0.1 * smaller(settings.eps_abs, 1e-8); }

// `w` is y, then z. Entries below `noise` of the largest count as zero.
std::optional<Point> check_conflict(const Problem& problem, Vector w, double noise, const Vector& x,
                                    const Units& units, const Settings& settings, Leeway leeway) {
    const int n = problem.variables(), m = problem.A.rows;
    double value = 0, magnitude = 0, weight = 0, margin = 0, leak_at_x = 0;
    const auto add = [&](double limit, double multiplier) {
        if (multiplier == 0) return;
        value += limit * multiplier;
        magnitude += std::abs(limit * multiplier);
    };
    Vector norms = row_norms(problem.A, units), reach(n), sum(n), size(n), z_box(n);
    for (double norm : row_norms(problem.G, units)) norms.push_back(norm);
    for (int i = 0; i < length(w); ++i) {
        if (i >= m && (w[i] < 0 || problem.h[i - m] == kInfinity)) w[i] = 0;
        weight = larger(weight, std::abs(w[i]) * norms[i]);
    }
    const Sparse& rows = problem.rows;
    const bool is_whole = leeway == Leeway::whole;
    const RowTolerance tolerance(problem, settings, is_whole ? max_norm(x) : 0);
    for (int i = 0; i < length(w); ++i) {
        if (norms[i] > 0 && std::abs(w[i]) * norms[i] < noise * weight) w[i] = 0;
        add(i < m ? problem.b[i] : problem.h[i - m], w[i]);
        if (w[i] != 0)
            margin += std::abs(w[i]) *
                      (is_whole ? tolerance.of(i, units.entry[n + i]) : tolerance.of(i) / 2);
        for (int p = rows.start[i]; p < rows.start[i + 1]; ++p)
            reach[rows.index[p]] = larger(reach[rows.index[p]], std::abs(rows.value[p]) / norms[i]);
    }
    add_columns(rows, 0, length(w), w.data(), sum.data(), size.data());
    for (int j = 0; j < n; ++j) {
        const double bound = sum[j] < 0 ? problem.ub[j] : problem.lb[j], leak = std::abs(sum[j]);
        if (std::isfinite(bound)) {
            add(bound, z_box[j] = -sum[j]);
            continue;
        }
        if (!(leak <= kBesideTerms * weight * reach[j])) return std::nullopt;
        if (leak > kBesideRounding * size[j]) margin = larger(margin, leak / kBesideValue);
        leak_at_x += leak * std::abs(x[j]);
    }
    margin = std::max({margin, kBeyondIterate * leak_at_x, kBesideRounding * magnitude});
    if (!(-value > margin && std::isfinite(value))) return std::nullopt;
    Point ray{Vector(n), {w.begin(), w.begin() + m}, {w.begin() + m, w.end()}, std::move(z_box)};
    divide(ray, -value);
    return ray;
}

// Each entry of Pd can be small beside its terms although their sum d'Pd is clearly positive, as
// in a smoother with a heavy weight. An error in d changes that sum only by its square.
bool is_flat(const Vector& direction, const Vector& Pd, const Vector& Pd_size) {
    double terms = 0;
    for (int j = 0; j < length(direction); ++j) terms += Pd_size[j] * std::abs(direction[j]);
    return dot(direction, Pd) <= kFlatShare * terms;
}

std::optional<Point> check_ray(const Problem& problem, Vector direction, double noise,
                               const Vector& x, const Units& units, const Settings& settings) {
    const int n = problem.variables();
    double value = 0, magnitude = 0, weight = 0, margin = 0;
    for (int j = 0; j < n; ++j) {
        if (std::isfinite(direction[j] > 0 ? problem.ub[j] : problem.lb[j])) direction[j] = 0;
        weight = larger(weight, std::abs(direction[j]) / units.variable[j]);
    }
    for (int j = 0; j < n; ++j) {
        if (std::abs(direction[j]) < noise * weight * units.variable[j]) direction[j] = 0;
        value += problem.q[j] * direction[j];
        magnitude += std::abs(problem.q[j] * direction[j]);
        if (problem.q[j] == 0) continue;
        margin = larger(margin, tolerated_fall(settings) * units.entry[j] * std::abs(direction[j]));
    }
    if (!(-value > larger(margin, kBesideRounding * magnitude) && std::isfinite(value)))
        return std::nullopt;
    for (const Sparse* block : {&problem.P, &problem.A, &problem.G}) {
        const Vector norms = row_norms(*block, units);
        Vector product(block->rows), size(block->rows);
        add_columns(*block, 0, n, direction.data(), product.data(), size.data());
        for (int i = 0; i < block->rows; ++i) {
            if (block == &problem.G && (product[i] <= 0 || problem.h[i] == kInfinity)) continue;
            const double beside_value = larger(-kBesideValue * value, kBesideRounding * size[i]);
            if (!(std::abs(product[i]) <= smaller(kBesideTerms * weight * norms[i], beside_value)))
                return std::nullopt;
        }
        if (block == &problem.P && !is_flat(direction, product, size)) return std::nullopt;
        // The objective must still fall along the ray from the last iterate.
        if (block == &problem.P && dot(product, x) > -value / 2) return std::nullopt;
    }
    Point ray{std::move(direction), Vector(problem.b.size()), Vector(problem.h.size()), Vector(n)};
    divide(ray, -value);
    return ray;
}

}  // namespace

std::optional<Point> certify(const Problem& problem, bool primal, const Point& ray, const Vector& x,
                             const Units& units, const Settings& settings, Leeway leeway) {
    Vector entries = primal ? ray.y : ray.x;
    if (primal) entries.insert(entries.end(), ray.z.begin(), ray.z.end());
    const auto check = [&](double noise) {
        if (primal) return check_conflict(problem, entries, noise, x, units, settings, leeway);
        return check_ray(problem, entries, noise, x, units, settings);
    };
    const std::optional<Point> proof = check(0);
    return proof ? proof : check(kBesideTerms);
}

}  // namespace qproxip
