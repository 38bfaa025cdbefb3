// Where the gap's terms are so large that their rounding rivals the tolerance, Newton steps
// cannot close it, and double precision cannot tell whether they have.
#pragma once

#include "problem/problem.hpp"

namespace qproxip {

// Moves the one entry of the point that closes the gap at least cost to the other residuals.
// Returns the size of the gap afterwards, summed in extended precision.
double close_gap(const Problem& problem, Point& point, double tolerance);

}  // namespace qproxip
