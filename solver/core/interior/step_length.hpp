// How far a step along a direction may go.
#pragma once

#include "interior/newton.hpp"
#include "interior/pace.hpp"

namespace qproxip {

// As far as the boundary, or the whole step if that is shorter.
inline Lengths full_lengths(const Direction& direction) {
    return {smaller(direction.primal_reach, 1), smaller(direction.dual_reach, 1)};
}

// mu after a step of these lengths.
double mean_product(const State& state, const Iterate& step, double primal, double dual);

// Mehrotra's rule: the pair that blocks a step keeps a share of the coming mu, which `caution`
// multiplies. As mu falls ever faster, the fraction to the boundary tends to 1.
Lengths lengths_inside(const State& state, const Direction& direction, double slowness,
                       double caution);

}  // namespace qproxip
