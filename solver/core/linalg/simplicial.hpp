// The thin columns of L, eliminated right-looking, with every update's target listed at set-up.
//
// Unknowns go by their positions in the order. The columns come in blocks that fit the cache, and
// that depend on no other block. Blocks meet only in the panels' columns, which they update.
#pragma once

#include <cstdint>

#include "linalg/symbolic.hpp"

namespace qproxip {

// A position in the one array that holds all of L.
using Slot = std::uint32_t;

// Column j lies in L as its pivot, then its entries.
struct ThinColumns {
    struct Group {
        int count, columns;  // so many columns in a row have `count` entries below the diagonal
    };
    // Where a block begins. It ends where the next begins, and a last entry only marks the end.
    struct Block {
        int column, group;
        Offset slot, target;
    };

    List<Group> groups;
    List<Block> blocks;
    Indices rows;  // for each slot; a pivot's holds the unknown's original number instead
    // For each pair of entries of each column, how far below the pivot of the first one's row their
    // product lands. No column of an L that fits into memory is longer than this type can count.
    List<std::uint16_t> targets;

    int count_blocks() const { return length(blocks) - 1; }

    // Adds `diagonal` to the pivots, and leaves their inverses. Returns the number dropped.
    int factor(int block, double* L, const Slot* pivot_slot, const double* diagonal,
               int positive) const;
    // `rhs`, `solution` and `diagonal` go by original numbers, and `x` by positions.
    void solve_forward(int block, const double* L, const double* rhs, double* x) const;
    void solve_backward(int block, const double* L, double* x, double* solution) const;
};

}  // namespace qproxip
