// The elimination tree, and the length of each column of L.
#pragma once

#include "linalg/sparse.hpp"
#include "watchdog.hpp"

namespace qproxip {

// A permuted strict upper triangle. Entry p holds value source[p] of the original matrix.
struct Triangle {
    Indices start, index, source;
};

Triangle permute(const Sparse& upper, const Indices& order);

struct Tree {
    Indices parent;  // or -1
    Indices count;   // of the entries below the diagonal
    double entries = 0;
};

// Its time follows the size of the matrix, however much that fills in.
Tree grow_tree(const Triangle& upper, Watchdog& watchdog);

}  // namespace qproxip
