#include "linalg/supernodal.hpp"

#include "linalg/blas.hpp"
#include "linalg/panel.hpp"

namespace qproxip {
namespace {

// Merging a child into its parent stores zeros, but makes fewer and wider panels.
bool worth_merging(int width, double zeros, double entries) {
    return zeros <= entries * (width <= 4 ? 0.3 : width <= 16 ? 0.2 : 0.04);
}

class Supernodal final : public Factorizer {
   public:
    Supernodal(Symbolic symbolic, int positive, const Settings& settings)
        : size_(length(symbolic.order)), threads_(settings.threads), local_(size_) {
        name = "supernodal";
        find_supernodes(symbolic);
        const Indices owner = lay_out(symbolic, settings);
        find_rows(symbolic, owner);
        list_updates(owner);
        place_entries(transpose(symbolic.upper));
        order_ = std::move(symbolic.order);
        sign_ = pivot_signs(order_, positive);
        for (Vector* v : {&pivot_, &inverse_, &x_, &gathered_}) v->resize(size_);
    }

    void load(const Sparse& upper) override {
        for (int p = 0; p < length(source_); ++p) value_[p] = upper.value[source_[p]];
    }

    int factor(const Vector& diagonal, Watchdog& watchdog) override {
        const blas::SingleThreaded serial;
        int dropped = 0;
        for (int s = 0; s < length(nodes_); ++s) {
            const Node& node = nodes_[s];
            double* panel = L_.get() + node.values;
            std::fill_n(panel, static_cast<Offset>(node.height) * node.width, 0.0);
            for (int j = 0; j < node.width; ++j)
                panel[j * (node.height + Offset{1})] = diagonal[order_[node.first + j]];
            for (int p = entry_start_[s]; p < entry_start_[s + 1]; ++p)
                panel[entry_slot_[p]] = value_[p];
            if (update_start_[s] < update_start_[s + 1]) number_rows(node);
            for (int u = update_start_[s]; u < update_start_[s + 1]; ++u)
                apply(updates_[u], node, watchdog);
            const Pivots pivots{sign_.data(), pivot_.data(), inverse_.data()};
            dropped += factor_panel(panel, node.height, node.height, node.width,
                                    pivots + node.first, scratch_.data(), threads_);
        }
        return dropped;
    }

    void solve(const double* rhs, double* solution) override { substitute(rhs, solution); }

   private:
    struct Node {
        int first, width, height;
        Offset rows, values;
    };
    // Rows first .. first + count of the panel `source` are columns of the panel being built.
    struct Update {
        int source, first, count;
    };

    void find_supernodes(const Symbolic& symbolic) {
        const Indices& count = symbolic.count;
        for (int end = size_; end > 0;) {
            int first = end - 1;
            double zeros = 0, entries = count[first] + 1;
            // Take in earlier columns for as long as their parents are already inside.
            while (first > 0 && end - first < kPanelWidth && symbolic.parent[first - 1] >= first &&
                   symbolic.parent[first - 1] < end) {
                const int height = end - first + count[end - 1];
                const int added_zeros = height - count[first - 1];
                if (added_zeros > 0 &&
                    (2 * added_zeros > height ||
                     !worth_merging(end - first + 1, zeros + added_zeros, entries + height + 1)))
                    break;
                zeros += added_zeros;
                entries += height + 1;
                --first;
            }
            nodes_.push_back({first, end - first, end - first + count[end - 1], 0, 0});
            end = first;
        }
        std::reverse(nodes_.begin(), nodes_.end());
    }

    Indices lay_out(const Symbolic& symbolic, const Settings& settings) {
        Indices owner(size_);
        Offset rows = 0, values = 0, largest = 0, widest = 0;
        for (int s = 0; s < length(nodes_); ++s) {
            Node& node = nodes_[s];
            std::fill_n(owner.begin() + node.first, node.width, s);
            node.rows = rows;
            node.values = values;
            rows += node.height;
            values += static_cast<Offset>(node.height) * node.width;
            largest = std::max(largest, values - node.values);
            widest = std::max<Offset>(widest, node.width);
        }
        require_memory(8.0 * (values + largest) + 16.0 * rows, settings);
        rows_.resize(rows);
        L_.reset(new double[values]);
        block_.resize(largest);
        scratch_.resize(widest * widest);
        relative_.resize(size_);
        value_.resize(symbolic.upper.index.size());
        return owner;
    }

    void find_rows(const Symbolic& symbolic, const Indices& owner) {
        std::vector<Offset> next(nodes_.size());
        Indices seen(nodes_.size(), -1), parent(nodes_.size());
        for (int s = 0; s < length(nodes_); ++s) {
            next[s] = nodes_[s].rows;
            const int above = symbolic.parent[nodes_[s].first + nodes_[s].width - 1];
            parent[s] = above < 0 ? -1 : owner[above];
        }
        const Triangle& upper = symbolic.upper;
        for (int k = 0; k < size_; ++k) {
            seen[owner[k]] = k;
            rows_[next[owner[k]]++] = k;
            for (int p = upper.start[k], end = upper.start[k + 1]; p < end; ++p) {
                for (int s = owner[upper.index[p]]; seen[s] != k; s = parent[s]) {
                    seen[s] = k;
                    rows_[next[s]++] = k;
                }
            }
        }
    }

    void list_updates(const Indices& owner) {
        const auto each_update = [&](auto visit) {
            for (int s = 0; s < length(nodes_); ++s) {
                const int* rows = &rows_[nodes_[s].rows];
                for (int first = nodes_[s].width, end = first; first < nodes_[s].height; first = end) {
                    while (end < nodes_[s].height && owner[rows[end]] == owner[rows[first]]) ++end;
                    visit(owner[rows[first]], Update{s, first, end - first});
                }
            }
        };
        update_start_.resize(nodes_.size() + 1);
        each_update([&](int target, Update) { ++update_start_[target + 1]; });
        accumulate(update_start_);
        updates_.resize(update_start_.back());
        Indices next = update_start_;
        each_update([&](int target, Update update) { updates_[next[target]++] = update; });
    }

    void place_entries(Triangle lower) {
        entry_slot_.resize(lower.index.size());
        entry_start_.assign(1, 0);
        for (const Node& node : nodes_) {
            number_rows(node);
            for (int j = 0; j < node.width; ++j)
                for (int p = lower.start[node.first + j]; p < lower.start[node.first + j + 1]; ++p)
                    entry_slot_[p] = local_[lower.index[p]] + static_cast<Offset>(j) * node.height;
            entry_start_.push_back(lower.start[node.first + node.width]);
        }
        source_ = std::move(lower.source);
    }

    void number_rows(const Node& node) {
        const int* rows = &rows_[node.rows];
        for (int i = 0, height = node.height; i < height; ++i) local_[rows[i]] = i;
    }

    void apply(const Update& update, const Node& target, Watchdog& watchdog) {
        const Node& source = nodes_[update.source];
        const int height = source.height - update.first, count = update.count;
        const int* rows = &rows_[source.rows + update.first];
        const double *L = L_.get() + source.values + update.first, *D = &pivot_[source.first];
        double* panel = L_.get() + target.values;
        const Offset stride = target.height;
        int* relative = relative_.data();
        for (int i = 0; i < height; ++i) relative[i] = local_[rows[i]];
        watchdog.spend(static_cast<double>(height) * count * source.width);
        if (source.width == 1) {
            for (int j = 0; j < count; ++j) {
                double* column = panel + relative[j] * stride;
                const double factor = L[j] * D[0];
                for (int i = j; i < height; ++i) column[relative[i]] -= L[i] * factor;
            }
        } else if (relative[height - 1] - relative[0] == height - 1) {
            subtract_outer(height, count, source.width, L, source.height, D, true,
                           panel + relative[0] * (stride + 1), target.height, scratch_.data(),
                           threads_);
        } else {
            subtract_outer(height, count, source.width, L, source.height, D, false, block_.data(),
                           height, scratch_.data(), threads_);
            for (int j = 0; j < count; ++j) {
                double* column = panel + relative[j] * stride;
                const double* block = &block_[static_cast<Offset>(j) * height];
                for (int i = j; i < height; ++i) column[relative[i]] += block[i];
            }
        }
    }

    QPROXIP_SIMD void substitute(const double* rhs, double* solution) {
        double *x = x_.data(), *gathered = gathered_.data();
        for (int k = 0; k < size_; ++k) x[k] = rhs[order_[k]];
        for (const Node& node : nodes_) {
            const int* rows = &rows_[node.rows];
            const double* panel = L_.get() + node.values;
            if (node.width == 1) {
                const double known = x[node.first];
                for (int i = 1; i < node.height; ++i) x[rows[i]] -= panel[i] * known;
                continue;
            }
            for (int i = 0; i < node.height; ++i) gathered[i] = x[rows[i]];
            solve_forward(panel, node.height, node.height, node.width, gathered);
            for (int i = 0; i < node.height; ++i) x[rows[i]] = gathered[i];
        }
        for (int k = 0; k < size_; ++k) x[k] *= inverse_[k];
        for (auto node = nodes_.rbegin(); node != nodes_.rend(); ++node) {
            const int* rows = &rows_[node->rows];
            const double* panel = L_.get() + node->values;
            if (node->width == 1) {
                double sum = x[node->first];
                for (int i = 1; i < node->height; ++i) sum -= panel[i] * x[rows[i]];
                x[node->first] = sum;
                continue;
            }
            for (int i = 0; i < node->height; ++i) gathered[i] = x[rows[i]];
            solve_backward(panel, node->height, node->height, node->width, gathered);
            for (int j = 0; j < node->width; ++j) x[node->first + j] = gathered[j];
        }
        for (int k = 0; k < size_; ++k) solution[order_[k]] = x[k];
    }

    int size_, threads_;
    std::vector<Node> nodes_;
    std::vector<Update> updates_;
    std::vector<Offset> entry_slot_;
    Indices order_, rows_, update_start_, entry_start_, source_, local_, relative_;
    std::unique_ptr<double[]> L_;
    Vector value_, sign_, pivot_, inverse_, block_, scratch_, x_, gathered_;
};

}  // namespace

Cost supernodal_cost(double size, double entries, double multiplications) {
    return {40 * size + 6 * entries + 0.06 * multiplications, 14 * size + 0.5 * entries};
}

std::unique_ptr<Factorizer> make_supernodal(Symbolic symbolic, int positive,
                                            const Settings& settings) {
    return std::make_unique<Supernodal>(std::move(symbolic), positive, settings);
}

}  // namespace qproxip
