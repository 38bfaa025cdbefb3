#include "linalg/simplicial.hpp"

#include <numeric>

#include "errors.hpp"
#include "linalg/panel.hpp"

namespace qproxip {
namespace {

// Right-looking, and unrolled at set-up into flat lists. Columns of a few entries make nested
// loops mispredict and wait on each other; here all the columns at one height of the elimination
// tree, which are independent, go through each of three long loops together.
class Simplicial final : public Factorizer {
   public:
    Simplicial(const Symbolic& symbolic, int positive) : size_(length(symbolic.order)) {
        name = "simplicial";
        const Indices rank = sort_by_level(symbolic);
        sign_ = pivot_signs(order_, positive);
        find_pattern(symbolic, rank);
        list_updates(symbolic.multiplications);
        initial_.resize(row_.size());
        L_.resize(row_.size());
        work_.resize(row_.size() + size_);
        inverse_.resize(size_);
        x_.resize(size_);
    }

    void load(const Sparse& upper) override {
        for (int p = 0; p < length(slot_); ++p) initial_[slot_[p]] = upper.value[p];
    }

    int factor(const Vector& diagonal, Watchdog& watchdog) override {
        watchdog.spend(static_cast<double>(updates_.size()));
        return eliminate(diagonal.data());
    }

    void solve(const double* rhs, double* solution) override { substitute(rhs, solution); }

   private:
    struct Update {
        int target, left, right;
    };

    Indices sort_by_level(const Symbolic& symbolic) {
        Indices level(size_), rank(size_);
        level_start_.assign(1, 0);
        for (int j = 0; j < size_; ++j) {
            const int parent = symbolic.parent[j];
            if (parent >= 0) level[parent] = std::max(level[parent], level[j] + 1);
            if (level[j] + 1 == length(level_start_)) level_start_.push_back(0);
            ++level_start_[level[j] + 1];
        }
        accumulate(level_start_);
        Indices next = level_start_;
        order_.resize(size_);
        start_.resize(size_ + 1);
        for (int j = 0; j < size_; ++j) {
            rank[j] = next[level[j]]++;
            order_[rank[j]] = symbolic.order[j];
            start_[rank[j] + 1] = symbolic.count[j];
        }
        accumulate(start_);
        return rank;
    }

    void find_pattern(const Symbolic& symbolic, const Indices& rank) {
        const Triangle& upper = symbolic.upper;
        row_.resize(start_.back());
        column_.resize(start_.back());
        slot_.resize(upper.index.size());
        Indices next = start_, seen(size_, -1);
        for (int k = 0; k < size_; ++k) {
            seen[k] = k;
            for (int p = upper.start[k], end = upper.start[k + 1]; p < end; ++p) {
                for (int j = upper.index[p]; seen[j] != k; j = symbolic.parent[j]) {
                    seen[j] = k;
                    const int slot = next[rank[j]]++;
                    row_[slot] = rank[k];
                    column_[slot] = rank[j];
                }
                slot_[upper.source[p]] = next[rank[upper.index[p]]] - 1;
            }
        }
    }

    // Entries p < r of a column update entry (row r, row p). The targets are found column by
    // column of the target, where one look-up table serves them all.
    void list_updates(double multiplications) {
        const int entries = length(row_);
        Indices first_update(entries + 1), row_start(size_ + 1), by_row(entries), where(size_);
        for (int p = 0; p < entries; ++p) {
            first_update[p + 1] = first_update[p] + start_[column_[p] + 1] - p - 1;
            ++row_start[row_[p] + 1];
        }
        accumulate(row_start);
        Indices next = row_start;
        for (int p = 0; p < entries; ++p) by_row[next[row_[p]]++] = p;
        updates_.resize(static_cast<std::size_t>(multiplications) - entries);
        for (int k = 0; k < size_; ++k) {
            for (int p = start_[k]; p < start_[k + 1]; ++p) where[row_[p]] = p;
            for (int i = row_start[k]; i < row_start[k + 1]; ++i) {
                const int p = by_row[i];
                for (int u = first_update[p], end = first_update[p + 1], r = p + 1; u < end; ++u, ++r)
                    updates_[u] = {where[row_[r]], r, p};
            }
        }
        for (int j : level_start_) level_updates_.push_back(first_update[start_[j]]);
    }

    QPROXIP_SIMD int eliminate(const double* diagonal) {
        double *entry = work_.data(), *pivot = entry + row_.size(), *L = L_.data();
        double* inverse = inverse_.data();
        std::copy(initial_.begin(), initial_.end(), entry);
        for (int k = 0; k < size_; ++k) pivot[k] = diagonal[order_[k]];
        int dropped = 0;
        for (int level = 0; level + 1 < length(level_start_); ++level) {
            const int first = level_start_[level], end = level_start_[level + 1];
            for (int j = first; j < end; ++j) inverse[j] = invert_pivot(pivot[j], sign_[j], dropped);
            for (int p = start_[first]; p < start_[end]; ++p) {
                const double value = entry[p], scaled = L[p] = value * inverse[column_[p]];
                pivot[row_[p]] -= value * scaled;
            }
            for (int u = level_updates_[level]; u < level_updates_[level + 1]; ++u)
                entry[updates_[u].target] -= entry[updates_[u].left] * L[updates_[u].right];
        }
        return dropped;
    }

    QPROXIP_SIMD void substitute(const double* rhs, double* solution) {
        double* x = x_.data();
        const double* L = L_.data();
        const int *row = row_.data(), *column = column_.data(), entries = length(row_);
        for (int k = 0; k < size_; ++k) x[k] = rhs[order_[k]];
        for (int p = 0; p < entries; ++p) x[row[p]] -= L[p] * x[column[p]];
        for (int k = 0; k < size_; ++k) x[k] *= inverse_[k];
        for (int p = entries - 1; p >= 0; --p) x[column[p]] -= L[p] * x[row[p]];
        for (int k = 0; k < size_; ++k) solution[order_[k]] = x[k];
    }

    int size_;
    Indices order_, level_start_, level_updates_;
    Indices start_, row_, column_;  // the pattern of L
    Indices slot_;                  // where each entry of the matrix lies in it
    std::vector<Update> updates_;
    Vector sign_, initial_, L_, work_, inverse_, x_;
};

}  // namespace

Cost simplicial_cost(double size, double entries, double multiplications) {
    return {3 * size + 1.2 * entries + 0.8 * multiplications, 1.5 * size + 1.6 * entries};
}

std::unique_ptr<Factorizer> make_simplicial(Symbolic symbolic, int positive,
                                            const Settings& settings) {
    require_memory(32 * symbolic.entries + 12 * symbolic.multiplications, settings);
    if (symbolic.multiplications > std::numeric_limits<int>::max())
        refuse<MemoryLimit>("the factor is too large for factorization='simplicial'; use 'auto'");
    return std::make_unique<Simplicial>(symbolic, positive);
}

}  // namespace qproxip
