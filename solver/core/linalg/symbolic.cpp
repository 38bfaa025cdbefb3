#include "linalg/symbolic.hpp"

#include "linalg/ordering.hpp"

namespace qproxip {
namespace {

Indices invert(const Indices& order) {
    Indices position(order.size());
    for (int k = 0; k < length(order); ++k) position[order[k]] = k;
    return position;
}

Triangle permute(const Sparse& upper, const Indices& order) {
    const Indices position = invert(order);
    Triangle result{Indices(upper.columns + 1), Indices(upper.nonzeros()),
                    Indices(upper.nonzeros())};
    for (int j = 0; j < upper.columns; ++j)
        for (int p = upper.start[j], end = upper.start[j + 1]; p < end; ++p)
            ++result.start[std::max(position[upper.index[p]], position[j]) + 1];
    accumulate(result.start);
    Indices next = result.start;
    for (int j = 0; j < upper.columns; ++j) {
        for (int p = upper.start[j], end = upper.start[j + 1]; p < end; ++p) {
            const int a = position[upper.index[p]], b = position[j];
            const int slot = next[std::max(a, b)]++;
            result.index[slot] = std::min(a, b);
            result.source[slot] = p;
        }
    }
    return result;
}

// Row k of L is the set of tree paths from the entries of column k up to k.
void count_columns(Symbolic& symbolic, const Settings& settings, Watchdog& watchdog) {
    const int size = length(symbolic.order);
    const Triangle& upper = symbolic.upper;
    Indices& parent = symbolic.parent = Indices(size, -1);
    Indices& count = symbolic.count = Indices(size);
    Indices seen(size, -1);
    for (int k = 0; k < size; ++k) {
        seen[k] = k;
        int row_entries = 0;
        for (int p = upper.start[k], end = upper.start[k + 1]; p < end; ++p) {
            for (int j = upper.index[p]; seen[j] != k; j = parent[j]) {
                if (parent[j] < 0) parent[j] = k;
                seen[j] = k;
                ++count[j];
                ++row_entries;
            }
        }
        symbolic.entries += row_entries;
        require_memory(sizeof(double) * symbolic.entries, settings);
        watchdog.spend(row_entries);
    }
    for (double entries : count) symbolic.multiplications += entries * (entries + 1) / 2;
}

// Gives every subtree a run of numbers of its own. Children keep their order.
Indices postorder_positions(const Indices& parent) {
    const int size = length(parent);
    Indices subtree(size, 1), position(size), next(size);
    for (int j = 0; j < size; ++j)
        if (parent[j] >= 0) subtree[parent[j]] += subtree[j];
    int next_root = size - 1;
    for (int j = size - 1; j >= 0; --j) {
        int& free = parent[j] < 0 ? next_root : next[parent[j]];
        position[j] = free;
        free -= subtree[j];
        next[j] = position[j] - 1;
    }
    return position;
}

}  // namespace

Symbolic analyze(const Sparse& upper, const Settings& settings, Watchdog& watchdog) {
    Symbolic first;
    first.order = minimum_degree_order(upper, watchdog);
    first.upper = permute(upper, first.order);
    count_columns(first, settings, watchdog);
    const Indices position = postorder_positions(first.parent);
    if (std::is_sorted(position.begin(), position.end())) return first;

    Symbolic result{first.order, {}, first.parent, first.count, first.entries,
                    first.multiplications};
    for (int j = 0; j < upper.columns; ++j) {
        result.order[position[j]] = first.order[j];
        result.count[position[j]] = first.count[j];
        result.parent[position[j]] = first.parent[j] < 0 ? -1 : position[first.parent[j]];
    }
    result.upper = permute(upper, result.order);
    return result;
}

Triangle transpose(const Triangle& triangle) {
    Triangle result{Indices(triangle.start.size()), triangle.index, triangle.source};
    for (int i : triangle.index) ++result.start[i + 1];
    accumulate(result.start);
    Indices next = result.start;
    for (int j = 0; j + 1 < length(next); ++j) {
        for (int p = triangle.start[j], end = triangle.start[j + 1]; p < end; ++p) {
            const int slot = next[triangle.index[p]]++;
            result.index[slot] = j;
            result.source[slot] = triangle.source[p];
        }
    }
    return result;
}

Vector pivot_signs(const Indices& order, int positive) {
    Vector sign(order.size());
    for (int k = 0; k < length(order); ++k) sign[k] = order[k] < positive ? 1 : -1;
    return sign;
}

}  // namespace qproxip
