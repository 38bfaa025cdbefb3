#pragma once

#include "linalg/factorizer.hpp"

namespace qproxip {

// Throws NonConvex unless P, scaled to unit diagonal, is positive semidefinite to rounding.
void require_convex(const Sparse& P, const Settings& settings, Watchdog& watchdog);

}  // namespace qproxip
