#include "linalg/symbolic.hpp"

#include "linalg/lanes.hpp"
#include "linalg/panel.hpp"
#include "linalg/tree.hpp"

namespace qproxip {
namespace {

constexpr int kShortColumn = 16;
constexpr int kMiddlingColumn = 48;
// A block of thin columns with this many entries stays in the second-level cache while it is
// factored.
constexpr double kBlockEntries = 20000;

// The height of each thin column in the tree, and -1 for the others. A column is thin if it is
// short, or of middling length with few neighbours to share a panel, and has thin children only.
Indices thin_levels(const Tree& tree, Factorization kind) {
    const int size = length(tree.parent);
    Indices level(size, kind == Factorization::supernodal ? -1 : 0), run(size, 1);
    for (int j = size - 1; j >= 0; --j) {
        const int parent = tree.parent[j];
        if (parent >= 0 && tree.count[j] == tree.count[parent] + 1) run[j] = run[parent] + 1;
    }
    for (int j = 0; j < size; ++j) {
        const int count = tree.count[j], parent = tree.parent[j];
        const bool thin =
            count <= kShortColumn || (count <= kMiddlingColumn && (level[j] == 0 || run[j] <= 2));
        if (kind == Factorization::automatic && !thin) level[j] = -1;
        if (parent >= 0 && level[parent] >= 0)
            level[parent] = level[j] < 0 ? -1 : std::max(level[parent], level[j] + 1);
    }
    return level;
}

// A stable counting sort.
template <class Key>
Indices sorted_by(const Indices& items, Key key) {
    int largest = 0;
    for (int item : items) largest = std::max(largest, key(item));
    Indices next(largest + 2), result(items.size());
    for (int item : items) ++next[key(item) + 1];
    accumulate(next);
    for (int item : items) result[next[key(item)]++] = item;
    return result;
}

// The columns that are not thin go last and in postorder, which lines up those of each supernode.
void place_panel_columns(const Tree& tree, const Indices& level, Indices& position) {
    const int size = length(level);
    Indices subtree(size, 1), next(size);
    for (int j = 0; j < size; ++j)
        if (level[j] < 0 && tree.parent[j] >= 0) subtree[tree.parent[j]] += subtree[j];
    int next_root = size - 1;
    for (int j = size - 1; j >= 0; --j) {
        if (level[j] >= 0) continue;
        int& free = tree.parent[j] < 0 ? next_root : next[tree.parent[j]];
        position[j] = free;
        free -= subtree[j];
        next[j] = position[j] - 1;
    }
}

// The block of each thin column. Subtrees that hang from neighbouring panel columns share one.
Indices thin_blocks(const Tree& tree, const Indices& level, const Indices& thin,
                    const Indices& position) {
    const int size = length(level);
    Indices block(size);
    if (tree.entries + size <= kBlockEntries) return block;
    Vector entries(size);
    Indices roots;
    const auto is_root = [&](int j) { return tree.parent[j] < 0 || level[tree.parent[j]] < 0; };
    for (int j : thin) {
        entries[j] += tree.count[j] + 1;
        if (is_root(j))
            roots.push_back(j);
        else
            entries[tree.parent[j]] += entries[j];
    }
    const auto hangs_from = [&](int j) {
        return tree.parent[j] < 0 ? size : position[tree.parent[j]];
    };
    int open_block = 0;
    double filled = 0;
    for (int j : sorted_by(roots, hangs_from)) {
        if (filled >= kBlockEntries) {
            ++open_block;
            filled = 0;
        }
        block[j] = open_block;
        filled += entries[j];
    }
    for (auto j = thin.rbegin(); j != thin.rend(); ++j)
        if (!is_root(*j)) block[*j] = block[tree.parent[*j]];
    return block;
}

// Within a block, thin columns go by level, so that neighbours are independent, and then by length,
// so that loop counts repeat. Returns the blocks' ends.
Indices place_thin_columns(const Tree& tree, const Indices& level, Indices& position) {
    Indices thin;
    thin.reserve(level.size());
    for (int j = 0; j < length(level); ++j)
        if (level[j] >= 0) thin.push_back(j);
    const Indices block = thin_blocks(tree, level, thin, position);
    thin = sorted_by(thin, [&](int j) { return tree.count[j]; });
    thin = sorted_by(thin, [&](int j) { return level[j]; });
    thin = sorted_by(thin, [&](int j) { return block[j]; });
    Indices ends;
    for (int k = 0; k < length(thin); ++k) {
        position[thin[k]] = k;
        if (k + 1 == length(thin) || block[thin[k + 1]] != block[thin[k]]) ends.push_back(k + 1);
    }
    return ends;
}

// Merging a child into its parent stores zeros, but makes fewer and wider panels.
bool worth_merging(int width, double zeros, double entries) {
    return zeros <= entries * (width <= 4 ? 0.4 : width <= 16 ? 0.25 : 0.08);
}

void find_supernodes(Symbolic& symbolic) {
    const Indices &count = symbolic.count, &parent = symbolic.parent;
    for (int end = length(count); end > symbolic.head;) {
        int first = end - 1;
        double zeros = 0, entries = count[first] + 1;
        // Take in earlier columns for as long as their parents are already inside.
        while (first > symbolic.head && end - first < kPanelWidth && parent[first - 1] >= first &&
               parent[first - 1] < end) {
            const int height = end - first + count[end - 1], added = height - count[first - 1];
            if (added > 0 && (2 * added > height ||
                              !worth_merging(end - first + 1, zeros + added, entries + height + 1)))
                break;
            zeros += added;
            entries += height + 1;
            --first;
        }
        symbolic.supernodes.push_back({first, end - first, end - first + count[end - 1]});
        end = first;
    }
    std::reverse(symbolic.supernodes.begin(), symbolic.supernodes.end());
}

void count_costs(Symbolic& symbolic) {
    double entries = 0, updates = 0;
    for (int j = 0; j < symbolic.head; ++j) {
        const double count = symbolic.count[j];
        entries += count + 1;
        updates += count * (count + 1) / 2;
    }
    symbolic.cost = cost_model::thin_columns(symbolic.head, entries, updates);
    symbolic.values = entries;
    symbolic.bytes = 16 * entries + 2 * updates;
    symbolic.shadow_numbers = most_shadow_numbers(entries, updates, length(symbolic.block_ends));
    for (const Supernode& node : symbolic.supernodes) {
        const double width = node.width, height = node.height;
        const Cost own = cost_model::panel(width, height);
        symbolic.cost.factor += own.factor;
        symbolic.cost.solve += own.solve;
        symbolic.values += width * height;
        symbolic.bytes += 8 * width * height + 16 * height;
    }
}

}  // namespace

Symbolic analyze(const Sparse& upper, const Indices& order, Factorization kind,
                 Watchdog& watchdog) {
    const Tree tree = grow_tree(permute(upper, order), watchdog);
    Symbolic symbolic;
    // Beside such a column, the thin ones cost next to nothing however they are factored.
    const auto is_too_long = [](int count) { return count > std::numeric_limits<Depth>::max(); };
    if (std::any_of(tree.count.begin(), tree.count.end(), is_too_long))
        kind = Factorization::supernodal;
    const Indices level = thin_levels(tree, kind);
    Indices position(upper.columns);
    place_panel_columns(tree, level, position);
    symbolic.block_ends = place_thin_columns(tree, level, position);
    if (!symbolic.block_ends.empty()) symbolic.head = symbolic.block_ends.back();
    symbolic.order = symbolic.parent = symbolic.count = position;
    for (int j = 0; j < upper.columns; ++j) {
        symbolic.order[position[j]] = order[j];
        symbolic.count[position[j]] = tree.count[j];
        symbolic.parent[position[j]] = tree.parent[j] < 0 ? -1 : position[tree.parent[j]];
    }
    find_supernodes(symbolic);
    count_costs(symbolic);
    return symbolic;
}

}  // namespace qproxip
