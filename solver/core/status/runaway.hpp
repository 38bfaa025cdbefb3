// Tells an x that is large for a reason from one whose rounding merely excuses it.
#pragma once

#include "status/optimality.hpp"

namespace qproxip {

// Whether some variable is far larger than anything asks for. Three things can ask for a size:
//   - a limit that keeps x from zero, or that a multiplier presses on;
//   - a cost, beside the curvature of its variable;
//   - a row that adds up such variables, but not a long chain of rows that each multiply them.
// `least_pressure` is the share of an entry's own terms below which a multiplier counts as none.
bool has_run_away(const Problem& problem, const Point& point, const double* Gx, const Units& units,
                  double least_pressure);

// Whether the curvature that stops the variables without a bound could be mere rounding.
// `Px_size` adds up the magnitudes of each entry's terms.
bool could_hide_fall(const Problem& problem, const Vector& x, const double* Px_size,
                     double least_fall);

}  // namespace qproxip
