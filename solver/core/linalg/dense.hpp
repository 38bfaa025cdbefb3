// The condensed path: eliminates a diagonal block, then factors what is left as a dense matrix.
//
// The block is the constraint rows where they outnumber the variables, and otherwise the
// variables that P does not couple, so that a few dense rows or columns cost little.
#pragma once

#include "linalg/factorizer.hpp"

namespace qproxip {

struct DensePlan {
    Indices order;  // the kept unknowns, then the eliminated ones
    int kept = 0;
    Cost cost;
    double bytes = 0;
};

DensePlan plan_dense(const Sparse& upper, int positive);
std::unique_ptr<Factorizer> make_dense(DensePlan plan, int positive, Team& team);

}  // namespace qproxip
