// Scales the model by powers of two, so that undoing it rounds nothing.
#pragma once

#include "problem/model.hpp"

namespace qproxip {

// The caller's x is factor * x, and the caller's row multiplier is factor * y / cost.
struct Scaling {
    Vector factor;
    double cost = 1;
};

// Ruiz equilibration of [P C'; C 0]. A second attempt takes the road that the first did not.
Scaling equilibrate(const Model& model, bool second_attempt);

// Whether an earlier scaling still leaves every row and column of the model near a norm of one.
bool still_balances(const Scaling& scaling, const Model& model);

// The same as `equilibrate`, from a start that does not depend on the caller's units.
Scaling balance(const Model& model);

void scale_matrices(const Scaling& scaling, Model& model);
void scale_vectors(const Scaling& scaling, Model& model);

}  // namespace qproxip
