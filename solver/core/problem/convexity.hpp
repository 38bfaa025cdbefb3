#pragma once

#include "linalg/factorizer.hpp"

namespace qproxip {

// Whether P, scaled to unit diagonal, is positive semidefinite to rounding.
bool is_convex(const Sparse& P, const Settings& settings, Team& team, Watchdog& watchdog);

}  // namespace qproxip
