#include "start/guess.hpp"

namespace qproxip {

QPROXIP_SIMD static void fill_pairs(const Problem& problem, const Point& point, double* s,
                                    double* z) {
    const int n = problem.variables(), rows = problem.G.rows;
    const double *x = point.x.data(), *z_box = point.z_box.data(), *row_z = point.z.data();
    const double *lb = problem.lb.data(), *ub = problem.ub.data(), *h = problem.h.data();
    const double far = far_slack(x, n);
    const auto slack = [far](double value) { return value < far ? larger(value, 0) : 0; };
#pragma omp simd
    for (int j = 0; j < n; ++j) {
        s[j] = slack(x[j] - lb[j]);
        s[n + j] = slack(ub[j] - x[j]);
        z[j] = larger(-z_box[j], 0);
        z[n + j] = larger(z_box[j], 0);
    }
    double* row_s = s + 2 * n;
    std::fill_n(row_s, rows, 0.0);
    add_columns(problem.G, 0, n, x, row_s);
#pragma omp simd
    for (int i = 0; i < rows; ++i) row_s[i] = slack(h[i] - row_s[i]);
    std::copy_n(row_z, rows, z + 2 * n);
}

void flatten(const Problem& problem, const Point& point, Vector& flat) {
    const int limits = count_limits(problem);
    flat.resize(point.x.size() + point.y.size() + 2 * limits);
    double* y = std::copy(point.x.begin(), point.x.end(), flat.data());
    double* s = std::copy(point.y.begin(), point.y.end(), y);
    fill_pairs(problem, point, s, s + limits);
}

void take_slacks_from_x(const Problem& problem, Guess& guess) {
    const int limits = count_limits(problem);
    const int first_slack = length(guess.centre) - 2 * limits;
    Vector at_x;
    flatten(problem, unflatten(problem, guess.centre), at_x);
    for (int k = 0; k < limits; ++k) {
        const bool presses = guess.centre[first_slack + limits + k] > guess.spread[limits + k];
        guess.centre[first_slack + k] = presses ? 0 : at_x[first_slack + k];
    }
}

Point unflatten(const Problem& problem, const Vector& flat) {
    const int n = problem.variables();
    const double *x = flat.data(), *end = x + flat.size(), *z = end - count_limits(problem);
    Point point{{x, x + n}, {x + n, x + n + problem.A.rows}, {z + 2 * n, end}, Vector(n)};
    for (int j = 0; j < n; ++j) point.z_box[j] = z[n + j] - z[j];
    return point;
}

}  // namespace qproxip
