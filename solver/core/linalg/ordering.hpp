// Fill-reducing orderings. order[k] is the unknown to eliminate k-th, and `upper` is a strict
// upper triangle whose first `variables` columns are the variables.
#pragma once

#include <optional>

#include "linalg/sparse.hpp"
#include "watchdog.hpp"

namespace qproxip {

Indices minimum_degree_order(const Sparse& upper, Watchdog& watchdog);

// Eliminates the short columns that P does not couple first, which forms the normal equations,
// and orders the rest by minimum degree. A row eliminated before its variables adds 1 / delta_y
// to them, which then cancels, so this order bears far smaller deltas. Gives nothing where too
// few columns qualify, the rows far outnumber them, or the graph would grow.
std::optional<Indices> variables_first_order(const Sparse& upper, int variables, double most_bytes,
                                             Watchdog& watchdog);

// The host program supplies nested dissection, as a function of a graph's adjacency lists. It gives
// an empty order if it fails or is stopped.
using Dissection = Indices (*)(const Indices& starts, const Indices& neighbours, const Watchdog&);
void install_dissection(Dissection dissection);
Indices nested_dissection_order(const Sparse& upper, const Watchdog& watchdog);

}  // namespace qproxip
