// Costs that dwarf all others, such as a price for shedding load. Their variables mostly stay at
// zero, so they are shrunk in the scaling, and the other costs then set the objective's scale.
#pragma once

#include "problem/model.hpp"

namespace qproxip {

// Both change the variables' entries of `factor`, and return whether there was a penalty.

// Brings a price that stands far clear of the rest down to a little above the rest.
bool cap_penalties(const Model& model, Vector& factor);
// For a second attempt: brings every cost that is vast beside the median down to that.
bool level_penalties(const Model& model, Vector& factor);

}  // namespace qproxip
