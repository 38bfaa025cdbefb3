// The way out of a deep crawl, from where the iterate is.
//
// Aiming a step at a larger mu does not help there, since that step is blocked like any other.
#pragma once

#include "interior/state.hpp"

namespace qproxip {

// Moves each pair whose product is less than `least` inside, until it is that. The residuals take
// up the change, and the state must be measured again.
void lift_products(State& state, double least);

}  // namespace qproxip
