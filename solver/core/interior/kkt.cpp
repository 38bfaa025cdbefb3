#include "interior/kkt.hpp"

namespace qproxip {
namespace {

constexpr int kMaxRefinements = 8;
// A pass that leaves more than this share of the error is the last.
constexpr double kUsefulGain = 0.5;
constexpr int kShortestDenseRun = 8;

// Below this many entries, a product is over before another thread has heard of it.
constexpr int kLeastSharedEntries = 50000;

// Which half of a symmetric product: the upper triangle's transpose, itself, or both in one pass.
enum Half { kTransposed = 1, kUpright = 2, kBoth = 3 };

// Adds columns first .. end of a strict upper triangle, and their mirror image, times v.
template <Half half>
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
                if (half & kTransposed) sum += entries[i] * run[i];
                if (half & kUpright) target[i] += entries[i] * own;
            }
        } else {
            for (int p = from; p < from + count; ++p) {
                const double entry = value[p];
                if (half & kTransposed) sum += entry * v[index[p]];
                if (half & kUpright) product[index[p]] += entry * own;
            }
        }
        if (half & kTransposed) product[j] += sum;
    }
}

QPROXIP_SIMD void multiply_by_P(const Model& model, const double* v, double* Px) {
    const int n = model.variables;
    for (int j = 0; j < n; ++j) Px[j] = model.P_diagonal[j] * v[j];
    if (model.coupling.start[n] > 0) add_symmetric<kBoth>(model.coupling, 0, n, v, Px);
}

// The transposed half is Cx, and the upright one C'y.
QPROXIP_SIMD void multiply_by_rows(const Model& model, Half half, const double* v,
                                   double* product) {
    const int n = model.variables, size = model.size();
    if (half & kUpright) std::fill(product, product + n, 0.0);
    if (half & kTransposed) std::fill(product + n, product + size, 0.0);
    if (half == kBoth) add_symmetric<kBoth>(model.coupling, n, size, v, product);
    if (half == kUpright) add_symmetric<kUpright>(model.coupling, n, size, v, product);
    if (half == kTransposed) add_symmetric<kTransposed>(model.coupling, n, size, v, product);
}

// Turns `products.constraints` into the residual. Returns its largest entry over the tolerance.
QPROXIP_SIMD double subtract_products(const Section& section, const double* rhs,
                                      const double* added, const double* solution,
                                      Kkt::Tolerance tolerance, Products& products) {
    double* residual = products.constraints.data();
    for (int j = section.first; j < section.first_row; ++j) residual[j] += products.Px[j];
    const double dual_weight = 1 / tolerance.dual, primal_weight = 1 / tolerance.primal;
    const int first_row = section.first_row, end = section.end;
    double error = 0, sum = 0;
#pragma omp simd reduction(max : error) reduction(+ : sum)
    for (int j = section.first; j < end; ++j) {
        const double r = rhs[j] - (residual[j] + added[j] * solution[j]);
        residual[j] = r;
        // An entry cannot be more exact than the right-hand side that it cancels.
        const double excess = std::abs(r) - 4 * kRoundoff * std::abs(rhs[j]);
        const double weight = j < first_row ? dual_weight : primal_weight;
        error = larger(error, std::abs(added[j]) < kPinned / 2 ? excess * weight : 0);
        sum += r;
    }
    return std::isfinite(sum) ? error : kInfinity;
}

}  // namespace

void Kkt::set_up(const Model& model, bool same_pattern, const Settings& settings,
                 Watchdog& watchdog, const Approval& approve) {
    model_ = &model;
    if (!same_pattern) factorizer_.reset();
    if (!factorizer_)
        factorizer_ =
            make_factorizer(model.coupling, model.variables, settings, team_, watchdog, approve);
    factorizer_->load(model.coupling);
    sections_.cut(model.variables, model.size(), team_);
    diagonal_.resize(max_norm(model.P_diagonal) > 0 ? model.size() : 0);
    products_.Px.resize(model.variables);
    products_.constraints.resize(model.size());
}

void Kkt::multiply(const Vector& point, Products& products) {
    const double* v = point.data();
    double* product = products.constraints.data();
    if (team_.size() > 1 && model_->coupling.nonzeros() >= kLeastSharedEntries) {
        team_.run(3, [&](int task, int) {
            if (task == 0) multiply_by_rows(*model_, kUpright, v, product);
            if (task == 1) multiply_by_rows(*model_, kTransposed, v, product);
            if (task == 2) multiply_by_P(*model_, v, products.Px.data());
        });
    } else {
        multiply_by_rows(*model_, kBoth, v, product);
        multiply_by_P(*model_, v, products.Px.data());
    }
    charge(cost_model::kkt_product(model_->coupling.nonzeros(), model_->size()));
}

void Kkt::factor(const Vector& added_diagonal, Watchdog& watchdog) {
    const Timed timed(Chore::factoring, tally_.times, watchdog);
    added_ = &added_diagonal;
    if (!diagonal_.empty()) {
        diagonal_ = added_diagonal;
        for (int j = 0; j < model_->variables; ++j) diagonal_[j] += model_->P_diagonal[j];
    }
    factorizer_->factor(diagonal_.empty() ? added_diagonal : diagonal_, watchdog);
    ++tally_.factorizations;
    charge(cost().factor);
}

void Kkt::solve(const Vector& rhs, Vector& solution) {
    factorizer_->solve(rhs.data(), solution.data());
    charge(cost().solve);
}

// Leaves the residual in `products_.constraints`.
double Kkt::residual(const Vector& rhs, Tolerance tolerance, const Vector& solution) {
    multiply(solution, products_);
    const auto error_of = [&](const Section& section) {
        return subtract_products(section, rhs.data(), added_->data(), solution.data(), tolerance,
                                 products_);
    };
    return sections_.reduce(error_of, [](double a, double b) { return larger(a, b); });
}

Kkt::Refinement Kkt::refine(const Vector& rhs, Tolerance tolerance, Vector& solution,
                            Watchdog& watchdog) {
    const double first_error = residual(rhs, tolerance, solution);
    Refinement outcome{first_error, first_error, false};
    for (int pass = 0; pass < kMaxRefinements && outcome.error > 1; ++pass) {
        watchdog.spend(cost().solve);
        trial_.resize(solution.size());
        solve(products_.constraints, trial_);
        sections_.each([&](const Section& section) {
            for (int j = section.first; j < section.end; ++j) trial_[j] += solution[j];
        });
        const double before = outcome.error;
        const double error = residual(rhs, tolerance, trial_);
        if (error < before) {
            solution.swap(trial_);
            outcome = {first_error, error, true};
        }
        if (!(error < kUsefulGain * before)) break;
    }
    return outcome;
}

}  // namespace qproxip
