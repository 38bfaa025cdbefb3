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
    double shadow_numbers = 0;     // at most; see lanes.hpp
};

// Rearranges `order` without changing its fill.
Symbolic analyze(const Sparse& upper, const Indices& order, Factorization kind, Watchdog& watchdog);

}  // namespace qproxip
