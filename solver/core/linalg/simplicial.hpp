// The thin columns of L, eliminated right-looking, with every update's target listed at set-up.
//
// Unknowns go by their positions in the order. The columns come in blocks that fit the cache, and
// that depend on no other block. Blocks meet only in the panels' columns, which they update.
#pragma once

#include <cstdint>

#include "linalg/symbolic.hpp"

namespace qproxip {

// How far below a pivot an entry lies. `analyze` makes no column thin if any is too long for this.
using Depth = std::uint16_t;

// Column j lies in L as its pivot, then its entries. A slot is a position in L.
struct ThinColumns {
    struct Group {
        int count, columns;  // so many columns in a row have `count` entries below the diagonal
    };
    // Where a block begins. It ends where the next begins, and a last entry only marks the end.
    struct Block {
        int column, group;
        Offset slot, target;

        Offset entry() const { return slot - column; }
    };

    // Numbers that the caller needs next. A solve fetches one of them for each of its columns.
    struct Scattered {
        const double* values;
        const int* index;
    };

    List<Group> groups;
    List<Block> blocks;
    Indices rows;  // of each entry
    // For each pair of entries of each column, where their product lands in the column of the first
    // one's row.
    List<Depth> targets;

    int count_blocks() const { return length(blocks) - 1; }

    // Leaves the pivots' inverses, and returns the number dropped. Those of the unknowns before
    // `positive` must be positive. `order` gives the unknown at each position.
    int factor(int block, double* L, const Offset* pivot_slot, const int* order,
               int positive) const;
    void solve_forward(int block, const double* L, double* x, Scattered wanted) const;
    void solve_backward(int block, const double* L, double* x, Scattered wanted) const;
};

}  // namespace qproxip
