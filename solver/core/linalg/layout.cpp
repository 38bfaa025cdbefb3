#include "linalg/layout.hpp"

#include "errors.hpp"
#include "linalg/targets.hpp"
#include "linalg/tree.hpp"

namespace qproxip {
namespace {

Offset count_thin_slots(const Symbolic& symbolic) {
    Offset slots = 0;
    for (int j = 0; j < symbolic.head; ++j) slots += symbolic.count[j] + 1;
    return slots;
}

void place_columns(const Symbolic& symbolic, Layout& layout) {
    ThinColumns& thin = layout.thin;
    layout.pivot_slot.resize(symbolic.order.size() + 1);
    layout.pivot_slot.back() = static_cast<Offset>(symbolic.values);
    ThinColumns::Block next{0, 0, 0, 0};
    for (int end : symbolic.block_ends) {
        thin.blocks.push_back(next);
        for (int j = next.column; j < end; ++j) {
            const int count = symbolic.count[j];
            if (j == next.column || thin.groups.back().count != count)
                thin.groups.push_back({count, 0});
            ++thin.groups.back().columns;
            layout.pivot_slot[j] = next.slot;
            next.slot += count + 1;
            next.target += count_pairs(count);
        }
        next.column = end;
        next.group = length(thin.groups);
    }
    thin.blocks.push_back(next);
    for (const Panels::Node& node : layout.panels.nodes)
        for (int j = 0; j < node.width; ++j)
            layout.pivot_slot[node.first + j] = node.values + Offset{j} * (node.height + 1);
}

// Returns the stretch of each column.
Indices cut_stretches(const Symbolic& symbolic, Layout& layout) {
    List<Layout::Stretch>& stretches = layout.stretches;
    for (int block = 0; block < layout.thin.count_blocks(); ++block)
        stretches.push_back(
            {layout.thin.blocks[block].slot, layout.thin.blocks[block].column, 0, 0});
    for (const Panels::Node& node : layout.panels.nodes)
        stretches.push_back({node.values, node.first, 0, 0});
    stretches.push_back({layout.pivot_slot.back(), length(symbolic.order), 0, 0});

    Indices stretch_of(symbolic.order.size());
    for (int s = 0; s + 1 < length(stretches); ++s) {
        if (stretches[s + 1].slot - stretches[s].slot > std::numeric_limits<std::uint32_t>::max())
            refuse<MemoryLimit>(
                "one chain of the factor's thin columns would hold over 2^32 numbers; "
                "factorization='supernodal' has no such limit");
        std::fill(stretch_of.begin() + stretches[s].column,
                  stretch_of.begin() + stretches[s + 1].column, s);
    }
    return stretch_of;
}

// Sets where each stretch's items begin, from the column of each, and returns those beginnings.
Indices open_stretches(const Indices& columns, const Indices& stretch_of,
                       int Layout::Stretch::* beginning, Layout& layout) {
    Indices next(layout.stretches.size());
    for (int column : columns) ++next[stretch_of[column] + 1];
    accumulate(next);
    for (int s = 0; s < length(next); ++s) layout.stretches[s].*beginning = next[s];
    return next;
}

// Fills in the rows of the thin columns and of the panels, and places the matrix's entries. Row k
// of L is the set of tree paths from the entries of the matrix's column k up to k.
void find_pattern(const Sparse& upper, const Symbolic& symbolic, const Indices& stretch_of,
                  Layout& layout, Watchdog& watchdog) {
    const Triangle triangle = permute(upper, symbolic.order);
    const int size = upper.columns;
    const int head = symbolic.head;
    Indices& thin_rows = layout.thin.rows;
    Panels& panels = layout.panels;
    thin_rows.resize(layout.thin.blocks.back().entry());
    layout.places.resize(upper.nonzeros());
    layout.sources.resize(upper.nonzeros());
    Indices next_entry =
        open_stretches(triangle.index, stretch_of, &Layout::Stretch::entry, layout);

    // A supernode goes by its last column, so one walk up the tree serves both kinds.
    Indices unit(size), above(size), seen(size, -1), filled(size);
    for (int j = 0; j < head; ++j) unit[j] = j;
    for (const Panels::Node& node : panels.nodes)
        std::fill_n(unit.begin() + node.first, node.width, node.first + node.width - 1);
    for (int j = 0; j < size; ++j)
        above[j] = symbolic.parent[j] < 0 ? -1 : unit[symbolic.parent[j]];
    const auto append = [&](int u, int row) {
        seen[u] = row;
        if (u >= head)
            panels.rows[panels.node_of(u).rows + filled[u]] = row;
        else if (row != u)
            thin_rows[layout.pivot_slot[u] - u + filled[u] - 1] = row;
        ++filled[u];
    };
    const auto last_slot = [&](int column) {
        const int above_pivot = column < head ? 0 : column - panels.node_of(column).first;
        return layout.pivot_slot[column] + filled[unit[column]] - 1 - above_pivot;
    };
    for (int k = 0; k < size; ++k) {
        append(unit[k], k);
        for (int p = triangle.start[k], end = triangle.start[k + 1]; p < end; ++p) {
            const int column = triangle.index[p];
            for (int u = unit[column]; seen[u] != k; u = above[u]) append(u, k);
            const int s = stretch_of[column];
            const int e = next_entry[s]++;
            layout.places[e] = last_slot(column) - layout.stretches[s].slot;
            layout.sources[e] = triangle.source[p];
        }
        watchdog.spend(triangle.start[k + 1] - triangle.start[k]);
    }
}

void sort_shadows(const Indices& stretch_of, Layout& layout) {
    const Indices& shadowed = layout.lanes.shadowed;
    Indices next = open_stretches(shadowed, stretch_of, &Layout::Stretch::shadow, layout);
    layout.shadows.resize(shadowed.size());
    for (int s = 0; s < length(shadowed); ++s) layout.shadows[next[stretch_of[shadowed[s]]]++] = s;
}

}  // namespace

Layout::Layout(const Sparse& upper, const Symbolic& symbolic, int positive, Team& team,
               Watchdog& watchdog)
    : panels(symbolic, count_thin_slots(symbolic), positive, team) {
    place_columns(symbolic, *this);
    const Indices stretch_of = cut_stretches(symbolic, *this);
    find_pattern(upper, symbolic, stretch_of, *this, watchdog);
    lanes = split_into_lanes(thin, panels, pivot_slot, team, watchdog);
    sort_shadows(stretch_of, *this);
    panels.plan();
}

}  // namespace qproxip
