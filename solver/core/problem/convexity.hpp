// What the eigenvalues of P are, once it is scaled to unit diagonal.
#pragma once

#include "linalg/factorizer.hpp"

namespace qproxip {

// No eigenvalue is made negative by more than this through rounding in double precision.
constexpr double kEigenvalueRounding = 1e-11;

// Data that was printed to a few digits is often only `nearly` convex.
enum class Convexity { none, nearly, to_rounding };

Convexity convexity_of(const Sparse& P, const Settings& settings, Team& team, Watchdog& watchdog);

// Whether every direction among the variables that P touches has a curvature beyond rounding.
bool is_definite(const Sparse& P, const Settings& settings, Team& team, Watchdog& watchdog);

}  // namespace qproxip
