// The fill-reducing ordering.
#pragma once

#include "linalg/sparse.hpp"
#include "watchdog.hpp"

namespace qproxip {

// order[k] is the unknown to eliminate k-th. `upper` is a strict upper triangle.
Indices minimum_degree_order(const Sparse& upper, Watchdog& watchdog);

}  // namespace qproxip
