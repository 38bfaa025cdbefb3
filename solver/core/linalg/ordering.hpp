// Fill-reducing orderings. order[k] is the unknown to eliminate k-th, and `upper` is a strict
// upper triangle whose first `variables` columns are the variables.
#pragma once

#include <optional>

#include "linalg/sparse.hpp"
#include "watchdog.hpp"

namespace qproxip {

// A few unknowns that touch a great many others, as a capacity or a budget touches every hour, hide
// the structure of the rest and slow the ordering down. Every order here puts such hubs last.
Flags find_hubs(const Sparse& upper);

Indices minimum_degree_order(const Sparse& upper, const Flags& hubs, Watchdog& watchdog);

// Eliminates the short columns that P does not couple first, which forms the normal equations,
// and orders the rest by minimum degree. A row eliminated before its variables adds 1 / delta_y
// to them, which then cancels, so this order bears far smaller deltas. Gives nothing where too
// few columns qualify, the rows far outnumber them, or the graph would grow.
std::optional<Indices> variables_first_order(const Sparse& upper, const Flags& hubs, int variables,
                                             Watchdog& watchdog);

}  // namespace qproxip
