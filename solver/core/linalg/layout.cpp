#include "linalg/layout.hpp"

namespace qproxip {
namespace {

// Panels are filled in runs of this many numbers, which threads can share.
constexpr Offset kStretchSlots = 1 << 15;

// The thin entries of L, row by row: the column of each, and its place below that column's pivot.
struct ThinRows {
    Indices start;
    List<std::pair<int, int>> entries;
};

struct Pattern {
    ThinRows by_row;
    List<Slot> entry_slot;  // of each of the matrix's entries
    Indices entry_column;
};

Offset count_thin_slots(const Symbolic& symbolic) {
    Offset slots = 0;
    for (int j = 0; j < symbolic.head; ++j) slots += symbolic.count[j] + 1;
    return slots;
}

Offset count_pairs(Offset count) { return count * (count - 1) / 2; }

void place_columns(const Symbolic& symbolic, Layout& layout) {
    ThinColumns& thin = layout.thin;
    layout.pivot_slot.resize(symbolic.order.size());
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

// Fills in the rows of the thin columns and of the panels. Row k of L is the set of tree paths from
// the entries of the matrix's column k up to k.
Pattern find_pattern(const Sparse& upper, const Symbolic& symbolic, Layout& layout,
                     Watchdog& watchdog) {
    const Triangle triangle = permute(upper, symbolic.order);
    const int size = upper.columns;
    const int head = symbolic.head;
    Indices& thin_rows = layout.thin.rows;
    Panels& panels = layout.panels;
    thin_rows.resize(layout.thin.blocks.back().slot);
    Pattern pattern{
        {Indices(size + 1), {}}, List<Slot>(upper.nonzeros()), Indices(upper.nonzeros())};
    pattern.by_row.entries.resize(thin_rows.size() - head);

    // A supernode goes by its last column, so one walk up the tree serves both kinds.
    Indices unit(size), above(size), seen(size, -1), filled(size);
    for (int j = 0; j < head; ++j) unit[j] = j;
    for (const Panels::Node& node : panels.nodes)
        std::fill_n(unit.begin() + node.first, node.width, node.first + node.width - 1);
    for (int j = 0; j < size; ++j)
        above[j] = symbolic.parent[j] < 0 ? -1 : unit[symbolic.parent[j]];
    const auto append = [&](int u, int row) {
        seen[u] = row;
        if (u < head)
            thin_rows[layout.pivot_slot[u] + filled[u]++] = row;
        else
            panels.rows[panels.node_of(u).rows + filled[u]++] = row;
    };
    const auto last_slot = [&](int column) -> Slot {
        const int above_pivot = column < head ? 0 : column - panels.node_of(column).first;
        return layout.pivot_slot[column] + filled[unit[column]] - 1 - above_pivot;
    };
    for (int k = 0, listed = 0; k < size; ++k) {
        append(unit[k], k);
        for (int p = triangle.start[k], end = triangle.start[k + 1]; p < end; ++p) {
            const int column = triangle.index[p];
            for (int u = unit[column]; seen[u] != k; u = above[u]) {
                if (u < head) pattern.by_row.entries[listed++] = {u, filled[u] - 1};
                append(u, k);
            }
            pattern.entry_slot[triangle.source[p]] = last_slot(column);
            pattern.entry_column[triangle.source[p]] = column;
        }
        pattern.by_row.start[k + 1] = listed;
        watchdog.spend(triangle.start[k + 1] - triangle.start[k]);
    }
    return pattern;
}

// Entries b < a of a thin column update L(row a, row b). The targets are found by their own column,
// where one look-up table serves them all.
void list_targets(const Symbolic& symbolic, const ThinRows& by_row, Layout& layout) {
    ThinColumns& thin = layout.thin;
    thin.targets.resize(thin.blocks.back().target);
    List<Offset> first_target(symbolic.head + 1);
    for (int j = 0; j < symbolic.head; ++j)
        first_target[j + 1] = first_target[j] + count_pairs(symbolic.count[j]);
    Indices place(symbolic.order.size());
    const auto aim_at = [&](int k) {
        for (int e = by_row.start[k]; e < by_row.start[k + 1]; ++e) {
            const auto [j, b] = by_row.entries[e];
            const int* row = &thin.rows[layout.pivot_slot[j]] + 1;
            const int count = symbolic.count[j];
            std::uint16_t* target =
                thin.targets.data() + first_target[j + 1] - count_pairs(count - b);
            for (int a = b + 1; a < count; ++a) *target++ = place[row[a]] - place[k];
        }
    };
    for (int k = 0; k < symbolic.head; ++k) {
        if (by_row.start[k] == by_row.start[k + 1]) continue;
        for (int i = 0; i <= symbolic.count[k]; ++i) place[thin.rows[layout.pivot_slot[k] + i]] = i;
        aim_at(k);
    }
    for (const Panels::Node& node : layout.panels.nodes) {
        for (int i = 0; i < node.height; ++i) place[layout.panels.rows[node.rows + i]] = i;
        for (int j = 0; j < node.width; ++j) aim_at(node.first + j);
    }
}

void sort_entries(const Symbolic& symbolic, const Pattern& pattern, Layout& layout) {
    List<Layout::Stretch>& stretches = layout.stretches;
    for (int block = 0; block < layout.thin.count_blocks(); ++block)
        stretches.push_back({layout.thin.blocks[block].column, layout.thin.blocks[block].slot, 0});
    for (const Panels::Node& node : layout.panels.nodes)
        if (node.first == symbolic.head || node.values >= stretches.back().slot + kStretchSlots)
            stretches.push_back({node.first, node.values, 0});
    stretches.push_back({length(symbolic.order), static_cast<Offset>(symbolic.values), 0});

    Indices stretch_of(symbolic.order.size()), next(stretches.size());
    for (int s = 0; s + 1 < length(stretches); ++s)
        std::fill(stretch_of.begin() + stretches[s].column,
                  stretch_of.begin() + stretches[s + 1].column, s);
    for (int column : pattern.entry_column) ++next[stretch_of[column] + 1];
    accumulate(next);
    for (int s = 0; s < length(stretches); ++s) stretches[s].entry = next[s];
    layout.entries.resize(pattern.entry_slot.size());
    for (int p = 0; p < length(layout.entries); ++p)
        layout.entries[next[stretch_of[pattern.entry_column[p]]]++] = {pattern.entry_slot[p], p};
}

void add_lanes(Layout& layout) {
    Indices height;
    for (const Panels::Node& node : layout.panels.nodes)
        for (int j = 0; j < node.width; ++j) height.push_back(node.height - j);
    layout.lanes = split_into_lanes(layout.thin, height);
    layout.slots = layout.stretches.back().slot;
    layout.pivot_slot.reserve(layout.pivot_slot.size() + layout.lanes.shadows.size());
    for (const ThinLanes::Shadow& shadow : layout.lanes.shadows) {
        layout.pivot_slot.push_back(layout.slots);
        layout.slots += shadow.height;
    }
}

}  // namespace

Layout::Layout(const Sparse& upper, const Symbolic& symbolic, int positive, Team& team,
               Watchdog& watchdog)
    : panels(symbolic, count_thin_slots(symbolic), positive, team) {
    place_columns(symbolic, *this);
    const Pattern pattern = find_pattern(upper, symbolic, *this, watchdog);
    list_targets(symbolic, pattern.by_row, *this);
    sort_entries(symbolic, pattern, *this);
    for (int j = 0; j < symbolic.head; ++j) thin.rows[pivot_slot[j]] = symbolic.order[j];
    add_lanes(*this);
    panels.plan();
}

}  // namespace qproxip
