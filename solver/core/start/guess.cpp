#include "start/guess.hpp"

namespace qproxip {

void flatten(const Problem& problem, const Point& point, Vector& flat) {
    const int n = problem.variables(), limits = count_limits(problem);
    flat = point.x;
    flat.insert(flat.end(), point.y.begin(), point.y.end());
    flat.resize(flat.size() + 2 * limits);
    double *s = &flat[n + point.y.size()], *z = s + limits;
    add_columns(problem.G, 0, n, point.x.data(), s + 2 * n);
    for (int j = 0; j < n; ++j) {
        s[j] = point.x[j] - problem.lb[j];
        s[n + j] = problem.ub[j] - point.x[j];
        z[j] = larger(-point.z_box[j], 0);
        z[n + j] = larger(point.z_box[j], 0);
    }
    for (int i = 2 * n; i < limits; ++i) {
        s[i] = problem.h[i - 2 * n] - s[i];
        z[i] = point.z[i - 2 * n];
    }
    for (int i = 0; i < limits; ++i) s[i] = s[i] < kInfinity ? larger(s[i], 0) : 0;
}

Point unflatten(const Problem& problem, const Vector& flat) {
    const int n = problem.variables();
    const double *x = flat.data(), *end = x + flat.size(), *z = end - count_limits(problem);
    Point point{{x, x + n}, {x + n, x + n + problem.A.rows}, {z + 2 * n, end}, Vector(n)};
    for (int j = 0; j < n; ++j) point.z_box[j] = z[n + j] - z[j];
    return point;
}

}  // namespace qproxip
