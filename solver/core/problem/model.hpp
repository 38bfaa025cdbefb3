// The problem that the methods see, after presolve and scaling:
//     minimize x'Px/2 + q'x   subject to   lower <= (x, Cx) <= upper.
// Vectors of length `size()` hold the variables' entries, then the rows'.
#pragma once

#include "linalg/sparse.hpp"

namespace qproxip {

struct Model {
    int variables = 0;
    Sparse coupling;  // the strict upper triangle of [P C'; C 0]
    Vector P_diagonal, q;
    Vector lower, upper;
    Indices held;  // variables that stay at zero, and are there only to keep the pattern

    int size() const { return coupling.columns; }
    bool is_equality(int i) const { return i >= variables && lower[i] == upper[i]; }
    int count_limits() const {
        int count = 0;
        for (int i = 0; i < size(); ++i)
            if (!is_equality(i)) count += std::isfinite(lower[i]) + std::isfinite(upper[i]);
        return count;
    }
};

}  // namespace qproxip
