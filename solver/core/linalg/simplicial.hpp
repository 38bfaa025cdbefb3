// The thin columns of L, eliminated right-looking, with every update's target listed at set-up.
#pragma once

#include <cstdint>

#include "linalg/symbolic.hpp"

namespace qproxip {

// A position in the one array that holds all of L.
using Slot = std::uint32_t;

// Column j lies in L as its pivot, then its entries. Unknowns go by their original numbers.
struct ThinColumns {
    struct Group {
        int count, columns;  // so many columns in a row have `count` entries below the diagonal
    };
    std::vector<Group> groups;
    Indices rows;        // for each slot; a pivot's row is the column's own unknown
    List<Slot> targets;  // for each pair of entries of each column
    Vector scratch;

    // Leaves the inverse of each pivot in its place. Returns the number dropped.
    int factor(double* L, int positive);
    void solve_forward(const double* L, double* x) const;
    void solve_backward(const double* L, double* x) const;
};

}  // namespace qproxip
