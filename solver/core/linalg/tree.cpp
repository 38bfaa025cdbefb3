#include "linalg/tree.hpp"

#include <numeric>
#include <optional>
#include <utility>

namespace qproxip {
namespace {

constexpr int kNone = -1;
// Walking along each entry of L is quicker, up to this many for each one of the matrix.
constexpr double kMostWalkedFill = 6;

// Row k of L is the set of tree paths from the entries of column k up to k.
std::optional<Tree> walk_rows(const Triangle& upper, double most_entries, Watchdog& watchdog) {
    const int size = length(upper.start) - 1;
    Tree tree{Indices(size, kNone), Indices(size)};
    int *parent = tree.parent.data(), *count = tree.count.data();
    Indices seen(size, kNone);
    for (int k = 0; k < size; ++k) {
        seen[k] = k;
        int row_entries = 0;
        for (int p = upper.start[k], end = upper.start[k + 1]; p < end; ++p) {
            for (int j = upper.index[p]; seen[j] != k; j = parent[j]) {
                if (parent[j] == kNone) parent[j] = k;
                seen[j] = k;
                ++count[j];
                ++row_entries;
            }
        }
        tree.entries += row_entries;
        if (tree.entries > most_entries) return std::nullopt;
        watchdog.spend(row_entries);
    }
    return tree;
}

// Liu's method, whose walks take short cuts to the highest known ancestor.
Indices find_parents(const Triangle& upper) {
    const int size = length(upper.start) - 1;
    Indices parent(size, kNone);
    Indices highest(size, kNone);
    for (int k = 0; k < size; ++k) {
        for (int p = upper.start[k]; p < upper.start[k + 1]; ++p) {
            int j = upper.index[p];
            while (highest[j] != kNone && highest[j] != k) j = std::exchange(highest[j], k);
            if (highest[j] == kNone) parent[j] = highest[j] = k;
        }
    }
    return parent;
}

Indices postorder(const Indices& parent) {
    const int size = length(parent);
    Indices subtree(size, 1);
    for (int j = 0; j < size; ++j)
        if (parent[j] != kNone) subtree[parent[j]] += subtree[j];
    Indices order(size);
    Indices last_free(size);
    int last_free_root = size - 1;
    for (int j = size - 1; j >= 0; --j) {
        int& free = parent[j] == kNone ? last_free_root : last_free[parent[j]];
        order[free] = j;
        last_free[j] = free - 1;
        free -= subtree[j];
    }
    return order;
}

// The strict lower triangle, without sources.
Triangle mirror(const Triangle& upper) {
    Triangle lower{Indices(upper.start.size()), Indices(upper.index.size()), {}};
    for (int j : upper.index) ++lower.start[j + 1];
    accumulate(lower.start);
    Indices next = lower.start;
    for (int k = 0; k + 1 < length(upper.start); ++k)
        for (int p = upper.start[k]; p < upper.start[k + 1]; ++p)
            lower.index[next[upper.index[p]]++] = k;
    return lower;
}

// Gilbert, Ng and Peyton's method. Each path of a row adds one where it begins, and takes one away
// where it joins the row's last path. A column's count is then the sum over its subtree.
Tree count_by_subtrees(const Triangle& upper, Watchdog& watchdog) {
    const int size = length(upper.start) - 1;
    Tree tree{find_parents(upper), Indices(size)};
    watchdog.check();
    const Triangle lower = mirror(upper);
    Indices last_path(size, kNone);
    Indices ancestor(size);  // the column itself, until its turn is over
    std::iota(ancestor.begin(), ancestor.end(), 0);
    const auto lowest_open_ancestor = [&](int j) {
        while (ancestor[j] != j) j = ancestor[j] = ancestor[ancestor[j]];
        return j;
    };
    for (int j : postorder(tree.parent)) {
        for (int p = lower.start[j]; p < lower.start[j + 1]; ++p) {
            const int row = lower.index[p];
            const int earlier = std::exchange(last_path[row], j);
            ++tree.count[j];
            --tree.count[earlier == kNone ? row : lowest_open_ancestor(earlier)];
        }
        tree.entries += tree.count[j];
        watchdog.spend(lower.start[j + 1] - lower.start[j]);
        if (tree.parent[j] == kNone) continue;
        ancestor[j] = tree.parent[j];
        tree.count[tree.parent[j]] += tree.count[j];
    }
    return tree;
}

}  // namespace

Triangle permute(const Sparse& upper, const Indices& order) {
    Indices position(order.size());
    for (int k = 0; k < length(order); ++k) position[order[k]] = k;
    Triangle result{Indices(upper.columns + 1), Indices(upper.nonzeros()),
                    Indices(upper.nonzeros())};
    for (int j = 0; j < upper.columns; ++j)
        for (int p = upper.start[j], end = upper.start[j + 1], b = position[j]; p < end; ++p)
            ++result.start[std::max(position[upper.index[p]], b) + 1];
    accumulate(result.start);
    Indices next = result.start;
    for (int j = 0; j < upper.columns; ++j) {
        for (int p = upper.start[j], end = upper.start[j + 1], b = position[j]; p < end; ++p) {
            const int a = position[upper.index[p]], slot = next[std::max(a, b)]++;
            result.index[slot] = std::min(a, b);
            result.source[slot] = p;
        }
    }
    return result;
}

Tree grow_tree(const Triangle& upper, Watchdog& watchdog) {
    const double most_entries = kMostWalkedFill * (upper.index.size() + upper.start.size());
    std::optional<Tree> walked = walk_rows(upper, most_entries, watchdog);
    return walked ? std::move(*walked) : count_by_subtrees(upper, watchdog);
}

}  // namespace qproxip
