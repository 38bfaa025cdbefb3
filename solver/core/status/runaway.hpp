// Tells an x that is large for a reason from one that has drifted along a ray.
#pragma once

#include "status/optimality.hpp"

namespace qproxip {

// Whether some variable is far larger than the limits, the costs and the other variables make it.
bool has_run_away(const Problem& problem, const Vector& x, const double* Gx, const Units& units);

}  // namespace qproxip
