#include "problem/optimality.hpp"

#include "linalg/blas.hpp"

namespace qproxip {
namespace {

// The sum of limit * multiplier over the finite limits of one side.
double support(const Vector& limits, const Vector& multipliers, double side) {
    Vector finite(limits.size()), active(limits.size());
    int count = 0;
    for (int i = 0; i < length(limits); ++i) {
        finite[count] = limits[i];
        active[count] = side * larger(side * multipliers[i], 0);
        count += std::isfinite(limits[i]);
    }
    finite.resize(count);
    active.resize(count);
    return blas::dot(finite, active);
}

}  // namespace

Optimality assess(const Problem& problem, const Point& point) {
    const auto& [x, y, z, z_box] = point;
    const Vector Px = multiply(problem.P, x), Ax = multiply(problem.A, x),
                 Gx = multiply(problem.G, x), Aty = multiply_transposed(problem.A, y),
                 Gtz = multiply_transposed(problem.G, z);
    double primal = 0, dual = 0, complementarity = 0;
    const auto check_limit = [&](double slack, double multiplier) {
        primal = larger(primal, -slack);
        dual = larger(dual, slack == kInfinity ? std::abs(multiplier) : -multiplier);
        complementarity = larger(complementarity, smaller(slack, multiplier));
    };
    for (int i = 0; i < length(y); ++i) primal = larger(primal, std::abs(Ax[i] - problem.b[i]));
    for (int i = 0; i < length(z); ++i) check_limit(problem.h[i] - Gx[i], z[i]);
    for (int j = 0; j < length(x); ++j) {
        check_limit(x[j] - problem.lb[j], larger(-z_box[j], 0));
        check_limit(problem.ub[j] - x[j], larger(z_box[j], 0));
        dual = larger(dual, std::abs(Px[j] + problem.q[j] + Aty[j] + Gtz[j] + z_box[j]));
    }
    const double terms[] = {
        blas::dot(x, Px),         blas::dot(problem.q, x),        blas::dot(problem.b, y),
        support(problem.h, z, 1), support(problem.lb, z_box, -1), support(problem.ub, z_box, 1)};
    double gap = 0;
    for (double term : terms) gap += term;
    if (!(all_finite(x) && all_finite(y) && all_finite(z) && all_finite(z_box)))
        primal = dual = gap = kInfinity;
    return {{primal, std::max({max_norm(Ax), max_norm(Gx), max_norm(x)})},
            {dual, std::max({max_norm(Px), max_norm(problem.q), max_norm(Aty), max_norm(Gtz),
                             max_norm(z_box)})},
            {std::abs(gap), max_norm(terms, 6)},
            complementarity,
            terms[0] / 2 + terms[1]};
}

}  // namespace qproxip
