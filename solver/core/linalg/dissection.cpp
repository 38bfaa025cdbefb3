#include "linalg/dissection.hpp"

namespace qproxip {
namespace {

// Columns up to this length go first. From 4 to 16 the fill is much the same, and 8 leaves the
// graph that METIS is quickest on.
constexpr int kLongestFirstColumn = 8;
constexpr int kNone = -1;

Dissection dissect = nullptr;

// Subtrees of short columns. Gives the position of the root that each unknown lies under, or kNone.
Indices find_clusters(const Symbolic& earlier, const Flags& hubs) {
    const int size = length(earlier.order);
    Flags stays(size);
    for (int k = 0; k < size; ++k) {
        stays[k] |= earlier.count[k] > kLongestFirstColumn || hubs[earlier.order[k]];
        if (stays[k] && earlier.parent[k] >= 0) stays[earlier.parent[k]] = true;
    }
    Indices cluster(size, kNone);
    for (int k = size - 1; k >= 0; --k) {
        if (stays[k]) continue;
        const int parent = earlier.parent[k];
        const bool is_root = parent < 0 || stays[parent];
        cluster[earlier.order[k]] = is_root ? k : cluster[earlier.order[parent]];
    }
    return cluster;
}

// Lists of pairs (row, column), by column and without values.
template <class EachPair>
Sparse gather_pairs(int rows, int columns, EachPair each_pair) {
    Sparse lists{rows, columns, Indices(columns + 1), {}, {}};
    each_pair([&](int, int column) { ++lists.start[column + 1]; });
    accumulate(lists.start);
    lists.index.resize(lists.nonzeros());
    Indices next = lists.start;
    each_pair([&](int row, int column) { lists.index[next[column]++] = row; });
    return lists;
}

}  // namespace

// Eliminating a cluster joins all the vertices that it touches.
CoreGraph core_graph(const Sparse& upper, const Flags& hubs, const Symbolic& earlier,
                     Watchdog& watchdog) {
    const int size = upper.columns;
    const Indices cluster = find_clusters(earlier, hubs);
    CoreGraph core;
    for (int j : earlier.order)
        if (cluster[j] != kNone) core.eliminated.push_back(j);
    Indices vertex(size, kNone);
    for (int j = 0; j < size; ++j) {
        if (cluster[j] != kNone || hubs[j]) continue;
        vertex[j] = length(core.unknowns);
        core.unknowns.push_back(j);
    }
    const int vertices = length(core.unknowns);

    const Sparse touched = gather_pairs(size, vertices, [&](auto visit) {
        for (int j = 0; j < size; ++j) {
            for (int p = upper.start[j]; p < upper.start[j + 1]; ++p) {
                const int i = upper.index[p];
                if (vertex[j] != kNone) visit(i, vertex[j]);
                if (vertex[i] != kNone) visit(j, vertex[i]);
            }
        }
    });
    const Sparse boundary = gather_pairs(vertices, size, [&](auto visit) {
        Indices last_vertex(size, kNone);
        for (int v = 0; v < vertices; ++v) {
            for (int p = touched.start[v]; p < touched.start[v + 1]; ++p) {
                const int root = cluster[touched.index[p]];
                if (root == kNone || last_vertex[root] == v) continue;
                last_vertex[root] = v;
                visit(v, root);
            }
        }
    });

    Indices seen_from(vertices, kNone);
    core.starts = {0};
    for (int v = 0; v < vertices; ++v) {
        const auto join = [&](int other) {
            if (other == v || seen_from[other] == v) return;
            seen_from[other] = v;
            core.neighbours.push_back(other);
        };
        for (int p = touched.start[v]; p < touched.start[v + 1]; ++p) {
            const int j = touched.index[p];
            if (vertex[j] != kNone) join(vertex[j]);
            if (cluster[j] == kNone) continue;
            for (int r = boundary.start[cluster[j]]; r < boundary.start[cluster[j] + 1]; ++r)
                join(boundary.index[r]);
        }
        // METIS would take hours on a graph whose edges an int cannot count.
        if (core.neighbours.size() > kMostIndexed) return {};
        core.starts.push_back(length(core.neighbours));
        watchdog.spend(core.starts[v + 1] - core.starts[v]);
    }
    return core;
}

void install_dissection(Dissection dissection) { dissect = dissection; }

Dissected nested_dissection_order(const CoreGraph& core, const Flags& hubs, Watchdog& watchdog) {
    if (core.neighbours.empty()) return {};
    const Dissected dissected = dissect(core.starts, core.neighbours, watchdog);
    watchdog.check();
    if (dissected.order.size() != core.unknowns.size()) return {{}, dissected.failure};
    Indices order = core.eliminated;
    for (int v : dissected.order) order.push_back(core.unknowns[v]);
    for (int j = 0; j < length(hubs); ++j)
        if (hubs[j]) order.push_back(j);
    return {std::move(order), {}};
}

}  // namespace qproxip
