#include "linalg/dense.hpp"

#include <optional>

#include "linalg/blas.hpp"
#include "linalg/panel.hpp"

namespace qproxip {
namespace {

// Smaller matrices never reach BLAS, and so need not pay for a lock.
constexpr int kSmallestWithBlas = 64;

class Dense final : public Factorizer {
   public:
    Dense(DensePlan plan, int positive, int threads)
        : order_(std::move(plan.order)),
          size_(length(order_)),
          kept_(plan.kept),
          threads_(threads),
          position_(size_),
          sign_(size_),
          pivot_(size_),
          inverse_(size_),
          x_(size_),
          matrix_(static_cast<std::size_t>(kept_) * size_),
          factor_(static_cast<std::size_t>(kept_) * kept_),
          scratch_(std::min(kept_, kPanelWidth) * std::min(size_, kPanelWidth)) {
        cost = plan.cost;
        name = "dense";
        for (int k = 0; k < size_; ++k) {
            position_[order_[k]] = k;
            sign_[k] = order_[k] < positive ? 1 : -1;
        }
    }

    void load(const Sparse& upper) override {
        for (int j = 0; j < size_; ++j) {
            for (int p = upper.start[j]; p < upper.start[j + 1]; ++p) {
                const auto [low, high] = std::minmax(position_[upper.index[p]], position_[j]);
                matrix_[high < kept_ ? at(high, low) : at(low, high)] = upper.value[p];
            }
        }
    }

    int factor(const Vector& diagonal, Watchdog& watchdog) override {
        std::optional<blas::SingleThreaded> serial;
        if (kept_ >= kSmallestWithBlas) serial.emplace();
        int dropped = 0;
        std::copy_n(matrix_.begin(), factor_.size(), factor_.begin());
        for (int k = 0; k < kept_; ++k) factor_[at(k, k)] = diagonal[order_[k]];
        for (int k = kept_; k < size_; ++k)
            inverse_[k] = invert_pivot(diagonal[order_[k]], sign_[k], dropped);
        for (int j = 0; j < kept_; j += kPanelWidth) {
            const int rows = kept_ - j, columns = std::min(kPanelWidth, rows);
            double* panel = &factor_[at(j, j)];
            const auto subtract = [&](const Vector& L, const Vector& D, int first, int end) {
                for (int k = first; k < end; k += kPanelWidth) {
                    const int depth = std::min(kPanelWidth, end - k);
                    subtract_outer(rows, columns, depth, &L[at(j, k)], kept_, &D[k], true, panel,
                                   kept_, scratch_.data(), threads_);
                    watchdog.spend(static_cast<double>(rows) * columns * depth);
                }
            };
            subtract(matrix_, inverse_, kept_, size_);
            subtract(factor_, pivot_, 0, j);
            dropped +=
                factor_panel(panel, kept_, rows, columns, {&sign_[j], &pivot_[j], &inverse_[j]},
                             scratch_.data(), threads_);
        }
        return dropped;
    }

    void solve(const double* rhs, double* solution) override { substitute(rhs, solution); }

   private:
    Offset at(Offset row, Offset column) const { return row + column * kept_; }

    QPROXIP_SIMD void substitute(const double* rhs, double* solution) {
        double* x = x_.data();
        const double* coupling = matrix_.data() + at(0, kept_);
        for (int k = 0; k < kept_; ++k) x[k] = rhs[order_[k]];
        for (int k = kept_; k < size_; ++k) x[k] = rhs[order_[k]] * inverse_[k];
        subtract_columns(coupling, kept_, 0, kept_, size_ - kept_, x + kept_, x);
        solve_forward(factor_.data(), kept_, kept_, kept_, x);
        for (int k = 0; k < kept_; ++k) x[k] *= inverse_[k];
        solve_backward(factor_.data(), kept_, kept_, kept_, x);
        for (int k = kept_; k < size_; ++k) x[k] = rhs[order_[k]];
        subtract_dots(coupling, kept_, 0, kept_, size_ - kept_, x, x + kept_);
        for (int k = 0; k < kept_; ++k) solution[order_[k]] = x[k];
        for (int k = kept_; k < size_; ++k) solution[order_[k]] = x[k] * inverse_[k];
    }

    Indices order_;
    int size_, kept_, threads_;
    Indices position_;
    Vector sign_, pivot_, inverse_, x_;
    Vector matrix_;  // the kept rows: a strict lower triangle, then the eliminated columns
    Vector factor_, scratch_;
};

}  // namespace

DensePlan plan_dense(const Sparse& upper, int positive) {
    const int size = upper.columns;
    std::vector<char> eliminated(size, 0);
    std::fill_n(eliminated.begin(), positive, 1);
    for (int j = 0; j < positive; ++j)
        for (int p = upper.start[j]; p < upper.start[j + 1]; ++p)
            eliminated[j] = eliminated[upper.index[p]] = 0;
    if (std::count(eliminated.begin(), eliminated.end(), 1) < size - positive) {
        // No more rows than variables: keeping them costs little, and spares P the 1 / delta.
        const bool condense = size - positive > positive;
        for (int j = 0; j < size; ++j) eliminated[j] = condense && j >= positive;
    }
    DensePlan plan;
    plan.order.reserve(size);
    for (int j = 0; j < size; ++j)
        if (!eliminated[j]) plan.order.push_back(j);
    plan.kept = length(plan.order);
    for (int j = 0; j < size; ++j)
        if (eliminated[j]) plan.order.push_back(j);
    const double kept = plan.kept, rest = size - kept;
    const double entries = kept * (kept / 2 + rest);
    plan.cost = {0.07 * kept * kept * (kept / 6 + rest / 2) + 0.5 * entries + 25 * kept + 3 * rest,
                 0.22 * entries + 12 * kept + 4 * rest};
    plan.bytes = sizeof(double) * kept * (kept + size);
    return plan;
}

std::unique_ptr<Factorizer> make_dense(DensePlan plan, int positive, const Settings& settings) {
    require_memory(plan.bytes, settings);
    return std::make_unique<Dense>(std::move(plan), positive, settings.threads);
}

}  // namespace qproxip
