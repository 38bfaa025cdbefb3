// What the pattern alone says about the factor L.
//
// L has two parts. Its head, the thin columns near the leaves of the elimination tree, is
// factored entry by entry (simplicial.hpp). Its tail is factored in dense panels (supernodal.hpp).
// Either may be empty.
#pragma once

#include "linalg/factorizer.hpp"

namespace qproxip {

struct Supernode {
    int first, width, height;
};

struct Symbolic {
    Indices order;
    Indices parent;      // in that order, like the rest
    Indices count;       // entries below the diagonal in each column of L
    int head = 0;        // the number of thin columns
    Indices block_ends;  // of runs of thin columns that hold whole subtrees
    List<Supernode> supernodes;
    Cost cost;
    double values = 0, bytes = 0;  // the numbers that L stores, and all its memory
};

// Rearranges `order` without changing its fill. Gives up, with an infinite cost, at `most_bytes`.
Symbolic analyze(const Sparse& upper, const Indices& order, Factorization kind, double most_bytes,
                 Watchdog& watchdog);

// A permuted strict upper triangle. Entry p holds value source[p] of the original matrix.
struct Triangle {
    Indices start, index, source;
};

Triangle permute(const Sparse& upper, const Indices& order);

}  // namespace qproxip
