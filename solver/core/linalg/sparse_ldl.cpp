#include "linalg/sparse_ldl.hpp"

#include "errors.hpp"
#include "linalg/simplicial.hpp"
#include "linalg/supernodal.hpp"

namespace qproxip {
namespace {

// Clearing a large factor faults its pages in, which takes long enough to need the watchdog.
constexpr Offset kClearedAtOnce = 1 << 22;

class SparseLdl final : public Factorizer {
   public:
    SparseLdl(const Sparse& upper, const Symbolic& symbolic, int positive, int threads,
              Watchdog& watchdog)
        : positive_(positive),
          values_(static_cast<Offset>(symbolic.values)),
          start_(column_starts(symbolic)),
          panels_(symbolic, start_.back(), positive, threads),
          L_(values_) {
        cost = symbolic.cost;
        bytes = symbolic.bytes;
        name = panels_.nodes.empty() ? "simplicial" : "supernodal";
        list_targets(symbolic, find_pattern(upper, symbolic, watchdog));
        for (int& row : thin_.rows) row = symbolic.order[row];
        panels_.list_updates(symbolic.order);
    }

    void load(const Sparse& upper) override { entries_ = upper.value; }

    int factor(const Vector& diagonal, Watchdog& watchdog) override {
        double* L = L_.data();
        for (Offset first = 0; first < values_; first += kClearedAtOnce) {
            const Offset count = std::min(kClearedAtOnce, values_ - first);
            std::fill_n(L + first, count, 0.0);
            watchdog.spend(count);
        }
        for (int p = 0; p < length(entries_); ++p) L[entry_slot_[p]] = entries_[p];
        for (int j = 0; j < length(diagonal); ++j) L[pivot_slot_[j]] = diagonal[j];
        const int dropped = thin_.factor(L, positive_);
        return dropped + panels_.factor(L, watchdog);
    }

    void solve(const double* rhs, double* solution) override {
        std::copy_n(rhs, pivot_slot_.size(), solution);
        thin_.solve_forward(L_.data(), solution);
        panels_.solve(L_.data(), solution);
        thin_.solve_backward(L_.data(), solution);
    }

   private:
    // The thin entries of L, row by row: the column of each, and its place in that column.
    struct Rows {
        Indices start;
        List<std::pair<int, int>> entries;
    };

    static Indices column_starts(const Symbolic& symbolic) {
        Indices start(symbolic.head + 1);
        for (int j = 0; j < symbolic.head; ++j) start[j + 1] = start[j] + symbolic.count[j] + 1;
        return start;
    }

    Rows find_pattern(const Sparse& upper, const Symbolic& symbolic, Watchdog& watchdog) {
        const Triangle triangle = permute(upper, symbolic.order);
        const int size = upper.columns, head = symbolic.head;
        const List<Panels::Node>& nodes = panels_.nodes;
        thin_.rows.resize(start_.back());
        entry_slot_.resize(upper.nonzeros());
        pivot_slot_.resize(size);
        Rows by_row{Indices(size + 1), {}};
        by_row.entries.resize(start_.back() - head);

        // A supernode goes by its last column, so one walk up the tree serves both kinds.
        Indices unit(size), above(size), seen(size, -1), filled(size);
        for (int j = 0; j < head; ++j) unit[j] = j;
        for (const Panels::Node& node : nodes)
            std::fill_n(unit.begin() + node.first, node.width, node.first + node.width - 1);
        for (int j = 0; j < size; ++j)
            above[j] = symbolic.parent[j] < 0 ? -1 : unit[symbolic.parent[j]];
        const auto append = [&](int u, int row) {
            seen[u] = row;
            if (u < head)
                thin_.rows[start_[u] + filled[u]++] = row;
            else
                panels_.rows[nodes[panels_.owner[u]].rows + filled[u]++] = row;
        };
        const auto last_slot = [&](int column) -> Slot {
            if (column < head) return start_[column] + filled[column] - 1;
            const Panels::Node& node = nodes[panels_.owner[column]];
            return node.values + Offset{column - node.first} * node.height + filled[unit[column]] -
                   1;
        };
        for (int k = 0, listed = 0; k < size; ++k) {
            append(unit[k], k);
            pivot_slot_[symbolic.order[k]] = last_slot(k);
            for (int p = triangle.start[k], end = triangle.start[k + 1]; p < end; ++p) {
                for (int u = unit[triangle.index[p]]; seen[u] != k; u = above[u]) {
                    if (u < head) by_row.entries[listed++] = {u, filled[u] - 1};
                    append(u, k);
                }
                entry_slot_[triangle.source[p]] = last_slot(triangle.index[p]);
            }
            by_row.start[k + 1] = listed;
            watchdog.spend(triangle.start[k + 1] - triangle.start[k]);
        }
        return by_row;
    }

    // Entries b <= a of a thin column update L(row a, row b). The targets are found by their own
    // column, where one look-up table serves them all.
    void list_targets(const Symbolic& symbolic, const Rows& by_row) {
        List<Offset> first_target(symbolic.head + 1);
        int longest = 0;
        for (int j = 0; j < symbolic.head; ++j) {
            const int count = symbolic.count[j];
            first_target[j + 1] = first_target[j] + Offset{count} * (count + 1) / 2;
            if (j == 0 || thin_.groups.back().count != count) thin_.groups.push_back({count, 0});
            ++thin_.groups.back().columns;
            longest = std::max(longest, count);
        }
        thin_.scratch.resize(longest);
        thin_.targets.resize(first_target.back());
        Indices local(symbolic.order.size());
        const auto aim = [&](int k, Offset column_slot) {
            for (int e = by_row.start[k]; e < by_row.start[k + 1]; ++e) {
                const auto [j, b] = by_row.entries[e];
                const int *row = &thin_.rows[start_[j] + 1], count = symbolic.count[j];
                Slot* target = thin_.targets.data() + first_target[j] + b;
                for (Offset a = b; a < count; ++a)
                    target[a * (a + 1) / 2] = column_slot + local[row[a]];
            }
        };
        for (int k = 0; k < symbolic.head; ++k) {
            if (by_row.start[k] == by_row.start[k + 1]) continue;
            for (int i = 0; i <= symbolic.count[k]; ++i) local[thin_.rows[start_[k] + i]] = i;
            aim(k, start_[k]);
        }
        for (const Panels::Node& node : panels_.nodes) {
            for (int i = 0; i < node.height; ++i) local[panels_.rows[node.rows + i]] = i;
            for (int j = 0; j < node.width; ++j)
                aim(node.first + j, node.values + Offset{j} * node.height);
        }
    }

    int positive_;
    Offset values_;
    Indices start_;
    ThinColumns thin_;
    Panels panels_;
    Buffer L_;
    List<Slot> entry_slot_, pivot_slot_;
    Vector entries_;
};

}  // namespace

std::unique_ptr<Factorizer> make_sparse(const Sparse& upper, const Symbolic& symbolic, int positive,
                                        const Settings& settings, Watchdog& watchdog) {
    require_memory(symbolic.bytes, settings);
    if (symbolic.values > std::numeric_limits<int>::max())
        refuse<MemoryLimit>("the factor would hold ", symbolic.values,
                            " numbers, and the most that QProxIP can index is 2^31");
    return std::make_unique<SparseLdl>(upper, symbolic, positive, settings.threads, watchdog);
}

}  // namespace qproxip
