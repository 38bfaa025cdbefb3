// The sparse factoriser: lays out L, and runs its thin columns and its panels in turn.
#pragma once

#include "linalg/symbolic.hpp"

namespace qproxip {

double sparse_working_bytes(const Sparse& upper, const Symbolic& symbolic);

std::unique_ptr<Factorizer> make_sparse(const Sparse& upper, const Symbolic& symbolic, int positive,
                                        Team& team, Watchdog& watchdog);

}  // namespace qproxip
