#include "problem/last_digits.hpp"

namespace qproxip {
namespace {

double bound_of(const Problem& problem, const Point& point, int j) {
    return point.z_box[j] > 0 ? problem.ub[j] : point.z_box[j] < 0 ? problem.lb[j] : 0;
}

double precise_gap(const Problem& problem, const Point& point) {
    // Compensated as well, because many small terms join a few huge ones.
    long double sum = 0, lost = 0;
    const auto add = [&](long double a, long double b) {
        const long double term = a * b, next = sum + term;
        lost += std::abs(sum) > std::abs(term) ? (sum - next) + term : (term - next) + sum;
        sum = next;
    };
    const Sparse& P = problem.P;
    for (int j = 0; j < problem.variables(); ++j) {
        long double gradient = problem.q[j];
        for (int p = P.start[j]; p < P.start[j + 1]; ++p)
            gradient += static_cast<long double>(P.value[p]) * point.x[P.index[p]];
        add(gradient, point.x[j]);
        add(bound_of(problem, point, j), point.z_box[j]);
    }
    for (int i = 0; i < length(point.y); ++i) add(problem.b[i], point.y[i]);
    for (int i = 0; i < length(point.z); ++i)
        if (point.z[i] != 0) add(problem.h[i], point.z[i]);
    return static_cast<double>(sum + lost);
}

}  // namespace

double close_gap(const Problem& problem, Point& point, double tolerance) {
    const double gap = precise_gap(problem, point);
    if (std::abs(gap) <= tolerance / 4) return std::abs(gap);
    double *chosen = nullptr, moved = 0, least_harm = kInfinity;
    // `slope` is the entry's effect on the gap, and `reach` its largest effect on a residual.
    const auto consider = [&](double& entry, double slope, double reach, double low, double high) {
        if (slope == 0 || kRoundoff * std::abs(entry * slope) > tolerance / 2) return;
        const double value = entry - gap / slope, harm = reach / std::abs(slope);
        if (harm < least_harm && low <= value && value <= high)
            chosen = &entry, moved = value, least_harm = harm;
    };
    Vector A_reach(point.y.size()), G_reach(point.z.size());
    const Vector Px = multiply(problem.P, point.x);
    raise_to_row_norms(problem.A, A_reach);
    raise_to_row_norms(problem.G, G_reach);
    for (int i = 0; i < length(point.y); ++i)
        consider(point.y[i], problem.b[i], A_reach[i], -kInfinity, kInfinity);
    for (int i = 0; i < length(point.z); ++i)
        if (problem.h[i] < kInfinity) consider(point.z[i], problem.h[i], G_reach[i], 0, kInfinity);
    for (int j = 0; j < problem.variables(); ++j) {
        const bool upper = point.z_box[j] > 0;
        consider(point.z_box[j], bound_of(problem, point, j), 1, upper ? 0 : -kInfinity,
                 upper ? kInfinity : 0);
        consider(point.x[j], 2 * Px[j] + problem.q[j], problem.column_norm(j), problem.lb[j],
                 problem.ub[j]);
    }
    if (chosen) *chosen = moved;
    return std::abs(precise_gap(problem, point));
}

}  // namespace qproxip
