#include "linalg/dense.hpp"

#include <optional>

#include "linalg/blas.hpp"
#include "linalg/outer_product.hpp"
#include "linalg/panel.hpp"

namespace qproxip {
namespace {

// BLAS packs its operands, which only pays for large products.
constexpr double kSmallestBlasWork = 3e5;
constexpr int kSmallestBlasSide = 32;
// A thread takes so many rows of such a product at once, which repays packing the other factor.
constexpr int kRowsInTask = 512;
// Smaller matrices never reach BLAS, and so need not pay for its lock.
constexpr int kSmallestWithBlas = 2 * kSmallestBlasSide;

void subtract_large(const OuterProduct& p, const Target& target, double* scratch, Team& team) {
    const bool is_large = p.columns >= kSmallestBlasSide && p.rows >= 2 * p.columns &&
                          1.0 * p.rows * p.columns * p.depth >= kSmallestBlasWork;
    if (!is_large) return subtract_outer(p, target, scratch);
    for (int k = 0; k < p.depth; ++k)
        for (int j = 0; j < p.columns; ++j)
            scratch[j + k * p.columns] = p.L[j + k * p.stride] * p.D[k];
    team.run((p.rows + kRowsInTask - 1) / kRowsInTask, [&](int task, int) {
        const int first = task * kRowsInTask;
        blas::subtract_product(std::min(kRowsInTask, p.rows - first), p.columns, p.depth,
                               p.L + first, p.stride, scratch, p.columns, target.values + first,
                               target.stride);
    });
}

class Dense final : public Factorizer {
   public:
    Dense(DensePlan plan, int positive, Team& team)
        : all_(std::move(plan.order)),
          all_kept_(plan.kept),
          positive_(positive),
          team_(team),
          vectors_(4 * all_.size()),
          matrix_(all_kept_ * all_.size()),
          factor_(Offset{all_kept_} * all_kept_ +
                  std::min(all_kept_, kPanelWidth) * std::min(length(all_), kPanelWidth)) {
        cost = plan.cost;
        bytes = plan.bytes;
        skips_pinned = true;
    }

    void load(const Sparse& upper) override {
        Indices& position = order_;
        position.resize(all_.size());
        for (int k = 0; k < length(all_); ++k) position[all_[k]] = k;
        for (int j = 0; j < length(all_); ++j) {
            const int count = upper.start[j + 1] - upper.start[j];
            if (all_kept_ == length(all_) && count == j) {
                const double* value = upper.value.data() + upper.start[j];
                for (int i = 0; i < j; ++i) matrix_[j + Offset{i} * all_kept_] = value[i];
                continue;
            }
            for (int p = upper.start[j]; p < upper.start[j + 1]; ++p) {
                const auto [low, high] =
                    std::minmax<Offset>({position[upper.index[p]], position[j]});
                matrix_[high < all_kept_ ? high + low * all_kept_ : low + high * all_kept_] =
                    upper.value[p];
            }
        }
    }

    int factor(const Vector& diagonal, Watchdog& watchdog) override {
        gather(diagonal);
        std::optional<blas::SingleThreaded> serial;
        if (kept_ >= kSmallestWithBlas) serial.emplace();
        const int size = length(order_);
        double *L = factor_.data(), *scratch = L + at(0, kept_);
        double *inverse = vectors_.data(), *pivot = inverse + size, *sign = pivot + size;
        int dropped = 0;
        for (int k = 0; k < size; ++k) {
            sign[k] = order_[k] < positive_ ? 1 : -1;
            if (k < kept_) L[at(k, k)] = diagonal[order_[k]];
            if (k >= kept_) inverse[k] = invert_pivot(diagonal[order_[k]], sign[k], dropped);
        }
        for (int j = 0; j < kept_; j += kPanelWidth) {
            const int rows = kept_ - j, columns = std::min(kPanelWidth, rows);
            double* panel = L + at(j, j);
            const auto subtract = [&](const double* block, const double* D, int count) {
                for (int k = 0; k < count; k += kPanelWidth) {
                    const int depth = std::min(kPanelWidth, count - k);
                    subtract_large({rows, columns, depth, block + at(j, k), kept_, D + k},
                                   {panel, kept_}, scratch, team_);
                    watchdog.spend(static_cast<double>(rows) * columns * depth);
                }
            };
            subtract(coupling_, inverse + kept_, size - kept_);
            subtract(L, pivot, j);
            dropped += factor_panel(panel, kept_, rows, columns, {sign + j, pivot + j, inverse + j},
                                    scratch);
        }
        return dropped;
    }

    void solve(const double* rhs, double* solution) override { substitute(rhs, solution); }

   private:
    Offset at(Offset row, Offset column) const { return row + column * kept_; }

    // Copies the part of the matrix that is not pinned.
    void gather(const Vector& diagonal) {
        order_.clear();
        live_.clear();
        kept_ = 0;
        order_.reserve(all_.size());
        live_.reserve(all_.size());
        for (int k = 0; k < length(all_); ++k) {
            if (!(std::abs(diagonal[all_[k]]) < kPinned / 2)) continue;
            order_.push_back(all_[k]);
            live_.push_back(k);
            kept_ += k < all_kept_;
        }
        const int size = length(order_);
        const bool whole = size == length(all_);
        if (!whole) packed_.resize(at(0, size - kept_));
        coupling_ = whole ? matrix_.data() + at(0, kept_) : packed_.data();
        for (int j = 0; j < (whole ? kept_ : size); ++j) {
            const double* from = matrix_.data() + Offset{live_[j]} * all_kept_;
            double* to = j < kept_ ? factor_.data() + at(0, j) : packed_.data() + at(0, j - kept_);
            if (whole) std::copy_n(from, kept_, to);
            for (int i = 0; !whole && i < kept_; ++i) to[i] = from[live_[i]];
        }
        cost = cost_model::dense_block(kept_, size - kept_);
    }

    QPROXIP_SIMD void substitute(const double* rhs, double* solution) {
        const int size = length(order_);
        const double* inverse = vectors_.data();
        double* x = vectors_.data() + 3 * size;
        for (int k = 0; k < kept_; ++k) x[k] = rhs[order_[k]];
        for (int k = kept_; k < size; ++k) x[k] = rhs[order_[k]] * inverse[k];
        subtract_columns(coupling_, kept_, 0, kept_, size - kept_, x + kept_, x);
        solve_forward(factor_.data(), kept_, kept_, kept_, x);
        for (int k = 0; k < kept_; ++k) x[k] *= inverse[k];
        solve_backward(factor_.data(), kept_, kept_, kept_, x);
        for (int k = kept_; k < size; ++k) x[k] = rhs[order_[k]];
        subtract_dots(coupling_, kept_, 0, kept_, size - kept_, x, x + kept_);
        if (size < length(all_)) std::fill_n(solution, all_.size(), 0.0);
        for (int k = 0; k < kept_; ++k) solution[order_[k]] = x[k];
        for (int k = kept_; k < size; ++k) solution[order_[k]] = x[k] * inverse[k];
    }

    Indices all_;    // the plan's order
    Indices order_;  // its unknowns that are not pinned
    Indices live_;   // their places in it
    int all_kept_, kept_ = 0, positive_;
    Team& team_;
    Vector vectors_;  // the pivots' inverses, the pivots, their signs, and a solution
    Vector matrix_;   // the kept rows: a strict lower triangle, then the eliminated columns
    Vector packed_;
    const double* coupling_ = nullptr;  // the eliminated columns that are not pinned
    Buffer factor_;                     // and scratch space after it
};

}  // namespace

DensePlan plan_dense(const Sparse& upper, int positive) {
    const int size = upper.columns;
    Flags eliminated(size, 0);
    std::fill_n(eliminated.begin(), positive, 1);
    for (int j = 0; j < positive; ++j)
        for (int p = upper.start[j]; p < upper.start[j + 1]; ++p) {
            eliminated[j] = eliminated[upper.index[p]] = 0;
            if (upper.start[j + 1] - upper.start[j] == j &&
                upper.start[j] - upper.start[j - 1] == j - 1)
                break;
        }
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
    const double kept = plan.kept;
    plan.cost = cost_model::dense_block(kept, size - kept);
    plan.bytes = sizeof(double) * kept * (kept + size);
    return plan;
}

std::unique_ptr<Factorizer> make_dense(DensePlan plan, int positive, Team& team) {
    return std::make_unique<Dense>(std::move(plan), positive, team);
}

}  // namespace qproxip
