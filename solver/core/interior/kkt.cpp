#include "interior/kkt.hpp"

namespace qproxip {
namespace {

constexpr int kMaxRefinements = 8;
// A pass that leaves more than this share of the error is the last.
constexpr double kUsefulGain = 0.5;
constexpr int kShortestDenseRun = 8;

// Adds columns first .. end of a strict upper triangle, and their mirror image, times v.
QPROXIP_INLINE void add_symmetric(const Sparse& K, int first, int end, const double* v,
                                  double* product) {
    const int *start = K.start.data(), *index = K.index.data();
    const double* value = K.value.data();
    for (int j = first; j < end; ++j) {
        const int from = start[j], count = start[j + 1] - from;
        const double own = v[j];
        double sum = 0;
        if (count >= kShortestDenseRun && index[from + count - 1] - index[from] == count - 1) {
            const double *entries = value + from, *run = v + index[from];
            double* target = product + index[from];
#pragma omp simd reduction(+ : sum)
            for (int i = 0; i < count; ++i) {
                sum += entries[i] * run[i];
                target[i] += entries[i] * own;
            }
        } else {
            for (int p = from; p < from + count; ++p) {
                const double entry = value[p];
                sum += entry * v[index[p]];
                product[index[p]] += entry * own;
            }
        }
        product[j] += sum;
    }
}

QPROXIP_SIMD void multiply_blocks(const Model& model, const double* v, Products& products) {
    const int n = model.variables;
    for (int j = 0; j < n; ++j) products.Px[j] = model.P_diagonal[j] * v[j];
    if (model.coupling.start[n] > 0) add_symmetric(model.coupling, 0, n, v, products.Px.data());
    std::fill(products.constraints.begin(), products.constraints.end(), 0.0);
    add_symmetric(model.coupling, n, model.size(), v, products.constraints.data());
}

QPROXIP_SIMD double subtract_products(const Vector& rhs, const Products& products,
                                      const Vector& added, const Vector& solution,
                                      const Vector& weight, Vector& residual) {
    const int n = length(products.Px), size = length(rhs);
    for (int j = 0; j < n; ++j) residual[j] = rhs[j] - products.Px[j];
    std::copy(rhs.begin() + n, rhs.end(), residual.begin() + n);
    double error = 0, sum = 0;
#pragma omp simd reduction(max : error) reduction(+ : sum)
    for (int j = 0; j < size; ++j) {
        const double diagonal_term = added[j] * solution[j];
        const double r = residual[j] -= products.constraints[j] + diagonal_term;
        // An entry cannot be more exact than the right-hand side that it cancels.
        error = larger(error, (std::abs(r) - 4 * kRoundoff * std::abs(rhs[j])) * weight[j]);
        sum += r;
    }
    return std::isfinite(sum) ? error : kInfinity;
}

}  // namespace

void Kkt::set_up(const Model& model, bool same_pattern, const Settings& settings,
                 Watchdog& watchdog) {
    model_ = &model;
    if (!same_pattern) factorizer_.reset();
    if (!factorizer_)
        factorizer_ = make_factorizer(model.coupling, model.variables, settings, watchdog);
    factorizer_->load(model.coupling);
    products_.Px.resize(model.variables);
    for (Vector* v : {&products_.constraints, &added_, &diagonal_, &residual_, &trial_})
        v->resize(model.size());
}

void Kkt::multiply(const Vector& point, Products& products) {
    multiply_blocks(*model_, point.data(), products);
    charge(cost_model::kkt_product(model_->coupling.nonzeros(), model_->size()));
}

void Kkt::factor(const Vector& added_diagonal, Watchdog& watchdog) {
    diagonal_ = added_ = added_diagonal;
    for (int j = 0; j < model_->variables; ++j) diagonal_[j] += model_->P_diagonal[j];
    factorizer_->factor(diagonal_, watchdog);
    ++tally_.factorizations;
    charge(cost().factor);
}

void Kkt::solve(const Vector& rhs, Vector& solution) {
    factorizer_->solve(rhs.data(), solution.data());
    charge(cost().solve);
}

double Kkt::residual(const Vector& rhs, const Vector& weight, const Vector& solution) {
    multiply(solution, products_);
    return subtract_products(rhs, products_, added_, solution, weight, residual_);
}

Kkt::Refinement Kkt::refine(const Vector& rhs, const Vector& weight, Vector& solution,
                            Watchdog& watchdog) {
    const double first_error = residual(rhs, weight, solution);
    Refinement outcome{first_error, first_error, false};
    for (int pass = 0; pass < kMaxRefinements && outcome.error > 1; ++pass) {
        watchdog.spend(cost().solve);
        solve(residual_, trial_);
        for (int j = 0; j < length(trial_); ++j) trial_[j] += solution[j];
        const double before = outcome.error, error = residual(rhs, weight, trial_);
        if (error < before) {
            solution.swap(trial_);
            outcome = {first_error, error, true};
        }
        if (!(error < kUsefulGain * before)) break;
    }
    return outcome;
}

}  // namespace qproxip
