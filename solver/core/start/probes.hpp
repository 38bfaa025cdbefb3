// Chosen entries of a problem's data, each as a standardised departure from its usual value.
#pragma once

#include "problem/problem.hpp"

namespace qproxip {

// Variables, equalities and inequalities.
struct Shape {
    int variables, equalities, inequalities;

    bool is_that_of(const Problem& p) const {
        return p.variables() == variables && p.A.rows == equalities && p.G.rows == inequalities;
    }
};

// Where each variable and each row has gone, in a problem that lists them in another order.
struct Reordering {
    Indices variables, equalities, inequalities;
};

struct Probes {
    Indices part, row, column;  // the parts are numbered P, q, G, h, A, b, lb, ub
    Vector offset, scale;       // departure = (entry - offset) * scale

    int count() const { return length(part); }
    bool fit(const Shape& shape) const;
    // A limit from `far` on counts as absent, and an absent one as no departure.
    List<float> read(const Problem& problem, double far) const;
    void reorder(const Reordering& moved);
};

}  // namespace qproxip
