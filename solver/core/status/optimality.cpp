#include "status/optimality.hpp"

#include <numeric>

#include "linalg/blas.hpp"
#include "status/optimality_tests.hpp"

namespace qproxip {
namespace {

// With each entry of Px / 2 + q summed to twice the precision, for where its terms cancel.
double precise_objective(const Problem& problem, const Vector& x) {
    const Sparse& P = problem.P;
    double objective = 0;
    for (int j = 0; j < length(x); ++j) {
        double sum = 2 * problem.q[j], lost = 0;
        for (int p = P.start[j]; p < P.start[j + 1]; ++p) {
            const double term = P.value[p] * x[P.index[p]], next = sum + term, taken = next - sum;
            lost += std::fma(P.value[p], x[P.index[p]], -term) +
                    ((sum - (next - taken)) + (term - taken));
            sum = next;
        }
        objective += (sum + lost) * x[j] / 2;
    }
    return objective;
}

}  // namespace

// The sum of limit * multiplier over the finite limits of one side.
double Assessor::support(const Vector& limits, const Vector& multipliers, double side) {
    finite_.resize(limits.size());
    active_.resize(limits.size());
    int count = 0;
    for (int i = 0; i < length(limits); ++i) {
        finite_[count] = limits[i];
        active_[count] = side * larger(side * multipliers[i], 0);
        count += std::isfinite(limits[i]);
    }
    return blas::dot(finite_.data(), active_.data(), count);
}

void Assessor::multiply(const Point& point, Team* team) {
    struct Task {
        Product& product;
        int size;
        const Sparse& matrix;
        int first_column;
        const Vector& by;
    };
    const int n = length(point.x), m = length(point.y), k = length(point.z);
    constexpr int kProducts = 5;
    const Task tasks[kProducts] = {{products_.Ax, m, problem_.A, 0, point.x},
                                   {products_.Gx, k, problem_.G, 0, point.x},
                                   {products_.Aty, n, problem_.rows, 0, point.y},
                                   {products_.Gtz, n, problem_.rows, m, point.z},
                                   {products_.Px, n, problem_.P, 0, point.x}};
    storage_.resize(2 * (3 * Offset{n} + m + k));
    double* next = storage_.data();
    for (const Task& task : tasks) {
        task.product = {next, next + task.size};
        next += 2 * Offset{task.size};
    }
    const auto carry_out = [&](int number, int) {
        const auto& [product, size, matrix, first_column, by] = tasks[number];
        std::fill_n(product.value, 2 * Offset{size}, 0.0);
        if (matrix.nonzeros() > 0)
            add_columns(matrix, first_column, length(by), by.data(), product.value, product.size);
    };
    if (team && storage_.size() >= kLargeScratch) return team->run(kProducts, carry_out);
    for (int number = 0; number < kProducts; ++number) carry_out(number, 0);
}

// All but the residuals' own values, which the tests find.
Optimality Assessor::measure(const Point& point) {
    const auto& [x, y, z, z_box] = point;
    const Problem& p = problem_;
    const int n = length(x), m = length(y), k = length(z);
    const auto [Px, Aty, Gtz, Ax, Gx] = products_;
    const double terms[] = {blas::dot(x.data(), Px.value, n),   blas::dot(p.q.data(), x.data(), n),
                            blas::dot(p.b.data(), y.data(), m), support(p.h, z, 1),
                            support(p.lb, z_box, -1),           support(p.ub, z_box, 1)};
    Optimality usual;
    usual.primal.scale = std::max({max_norm(Ax.value, m), max_norm(Gx.value, k), max_norm(x)});
    usual.dual.scale = std::max({max_norm(Px.value, n), max_norm(p.q), max_norm(Aty.value, n),
                                 max_norm(Gtz.value, n), max_norm(z_box)});
    usual.gap.value = std::abs(std::accumulate(std::begin(terms), std::end(terms), 0.0));
    usual.gap.scale = max_norm(terms, std::size(terms));
    usual.objective = terms[0] / 2 + terms[1];
    return usual;
}

Assessment Assessor::assess(const Point& point, const Units& units, Team* team) {
    multiply(point, team);
    Optimality usual = measure(point);
    OptimalityTests tests(problem_, settings_, point, products_, units, usual);
    tests.test_rows();
    tests.test_bounds();
    tests.test_stationarity();
    if (tests.objective_cancels()) usual.objective = precise_objective(problem_, point.x);
    if (settings_.paper_termination)
        tests.test_complementarity();
    else
        tests.test_gap();
    return tests.verdict();
}

}  // namespace qproxip
