// What the pattern alone says about the factor L.
#pragma once

#include "linalg/factorizer.hpp"

namespace qproxip {

// A permuted strict triangle. Entry p holds value source[p] of the original matrix.
struct Triangle {
    Indices start, index, source;
};

struct Symbolic {
    Indices order;   // a postorder of the elimination tree
    Triangle upper;  // in that order, like the rest
    Indices parent;
    Indices count;  // entries below the diagonal in each column of L
    double entries = 0;
    double multiplications = 0;
};

Symbolic analyze(const Sparse& upper, const Settings& settings, Watchdog& watchdog);

Triangle transpose(const Triangle& triangle);

// +1 or -1 for each pivot, in the order of elimination.
Vector pivot_signs(const Indices& order, int positive);

}  // namespace qproxip
