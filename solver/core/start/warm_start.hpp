// A start from one earlier point, with nothing known about how far the solution has moved.
#pragma once

#include "workspace.hpp"

namespace qproxip {

// Moves the measured iterate to an interior point nearby. Returns false if it is too poor to use.
bool move_inside(State& state);

}  // namespace qproxip
