#include "linalg/supernodal.hpp"

#include "linalg/blas.hpp"
#include "linalg/panel.hpp"

namespace qproxip {

Panels::Panels(const Symbolic& symbolic, Offset values, int positive, int threads)
    : threads_(threads) {
    if (symbolic.supernodes.empty()) return;
    const int size = length(symbolic.order);
    owner.resize(size);
    Offset row_count = 0, largest = 0;
    int widest = 0, tallest = 0;
    nodes.reserve(symbolic.supernodes.size());
    for (const Supernode& node : symbolic.supernodes) {
        std::fill_n(owner.begin() + node.first, node.width, length(nodes));
        nodes.push_back({node, row_count, values});
        row_count += node.height;
        values += Offset{node.height} * node.width;
        largest = std::max(largest, Offset{node.height} * node.width);
        widest = std::max(widest, node.width);
        tallest = std::max(tallest, node.height);
    }
    rows.resize(row_count);
    block_.resize(largest);
    scratch_.resize(widest * widest);
    relative_.resize(tallest);
    gathered_.resize(tallest);
    local_.resize(size);
    for (Vector* v : {&sign_, &pivot_, &inverse_}) v->resize(size);
    for (int k = symbolic.head; k < size; ++k) sign_[k] = symbolic.order[k] < positive ? 1 : -1;
}

void Panels::list_updates(const Indices& order) {
    const auto each_update = [&](auto visit) {
        for (int s = 0; s < length(nodes); ++s) {
            const int* row = &rows[nodes[s].rows];
            for (int first = nodes[s].width, end = first; first < nodes[s].height; first = end) {
                while (end < nodes[s].height && owner[row[end]] == owner[row[first]]) ++end;
                visit(owner[row[first]], Update{s, first, end - first});
            }
        }
    };
    update_start_.resize(nodes.size() + 1);
    each_update([&](int target, Update) { ++update_start_[target + 1]; });
    accumulate(update_start_);
    updates_.resize(update_start_.back());
    Indices next = update_start_;
    each_update([&](int target, Update update) { updates_[next[target]++] = update; });
    for (int& row : rows) row = order[row];
}

int Panels::factor(double* L, Watchdog& watchdog) {
    if (nodes.empty()) return 0;
    const blas::SingleThreaded serial;
    const Pivots pivots{sign_.data(), pivot_.data(), inverse_.data()};
    int dropped = 0;
    for (int s = 0; s < length(nodes); ++s) {
        const Node& node = nodes[s];
        const int* row = &rows[node.rows];
        for (int i = 0, height = node.height; i < height; ++i) local_[row[i]] = i;
        for (int u = update_start_[s]; u < update_start_[s + 1]; ++u)
            apply(updates_[u], node, L, watchdog);
        dropped += factor_panel(L + node.values, node.height, node.height, node.width,
                                pivots + node.first, scratch_.data(), threads_);
    }
    return dropped;
}

void Panels::apply(const Update& update, const Node& target, double* L, Watchdog& watchdog) {
    const Node& source = nodes[update.source];
    const int height = source.height - update.first, count = update.count;
    const int* row = &rows[source.rows + update.first];
    const double *from = L + source.values + update.first, *D = &pivot_[source.first];
    double* panel = L + target.values;
    const Offset stride = target.height;
    int* relative = relative_.data();
    for (int i = 0; i < height; ++i) relative[i] = local_[row[i]];
    watchdog.spend(static_cast<double>(height) * count * source.width);
    if (relative[height - 1] - relative[0] == height - 1) {
        subtract_outer(height, count, source.width, from, source.height, D, true,
                       panel + relative[0] * (stride + 1), target.height, scratch_.data(),
                       threads_);
    } else if (source.width == 1) {
        for (int j = 0; j < count; ++j) {
            double* column = panel + relative[j] * stride;
            const double factor = from[j] * D[0];
#pragma GCC unroll 4
            for (int i = j; i < height; ++i) column[relative[i]] -= from[i] * factor;
        }
    } else {
        subtract_outer(height, count, source.width, from, source.height, D, false, block_.data(),
                       height, scratch_.data(), threads_);
        for (int j = 0; j < count; ++j) {
            double* column = panel + relative[j] * stride;
            const double* block = &block_[Offset{j} * height];
#pragma GCC unroll 4
            for (int i = j; i < height; ++i) column[relative[i]] += block[i];
        }
    }
}

QPROXIP_SIMD void Panels::solve(const double* L, double* x) {
    double* gathered = gathered_.data();
    for (const Node& node : nodes) {
        const int* row = &rows[node.rows];
        const double* panel = L + node.values;
        if (node.width == 1) {
            const double known = x[row[0]];
            for (int i = 1; i < node.height; ++i) x[row[i]] -= panel[i] * known;
            continue;
        }
        for (int i = 0; i < node.height; ++i) gathered[i] = x[row[i]];
        solve_forward(panel, node.height, node.height, node.width, gathered);
        for (int i = 0; i < node.height; ++i) x[row[i]] = gathered[i];
    }
    for (auto node = nodes.rbegin(); node != nodes.rend(); ++node) {
        const int* row = &rows[node->rows];
        for (int j = 0; j < node->width; ++j) gathered[j] = x[row[j]] * inverse_[node->first + j];
        for (int i = node->width; i < node->height; ++i) gathered[i] = x[row[i]];
        solve_backward(L + node->values, node->height, node->height, node->width, gathered);
        for (int j = 0; j < node->width; ++j) x[row[j]] = gathered[j];
    }
}

}  // namespace qproxip
