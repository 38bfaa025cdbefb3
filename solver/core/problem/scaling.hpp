// Ruiz equilibration of [P C'; C 0], by powers of two so that undoing it rounds nothing.
#pragma once

#include "problem/model.hpp"

namespace qproxip {

// The caller's x is factor * x, and the caller's row multiplier is factor * y / cost.
struct Scaling {
    Vector factor;
    double cost = 1;
};

// Set first: the objective's units are arbitrary, and must not decide the scale of the variables.
double objective_scale(const Model& model);

Scaling equilibrate(const Model& model);
void apply(const Scaling& scaling, Model& model);

}  // namespace qproxip
