// The product that a factorisation spends its multiplications in.
//
// BLAS could only write it to a block of its own, which would then have to be scattered. Here each
// tile goes from the registers straight to its rows and columns of the target.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip {

// Wider dense blocks are cut into panels of this many columns.
constexpr int kPanelWidth = 128;

// The lower trapezoid of  L diag(D) L(0:columns, :)'.  L is column-major, with `depth` columns,
// which must be no more than a panel has.
struct OuterProduct {
    int rows, columns, depth;
    const double* L;
    Offset stride;
    const double* D;
};

// Entry (i, j) of a product lands in row place[i] and column place[j], which rise with i and j.
// Without `place`, it lands in (i, j).
struct Target {
    double* values;
    Offset stride;
    const int* place = nullptr;
};

// Leaves entries above the target's diagonal undefined. Needs columns * depth of scratch.
void subtract_outer(const OuterProduct& product, const Target& target, double* scratch);

}  // namespace qproxip
