// Left-looking LDL' on supernodes: runs of columns that share a pattern, stored as dense panels.
#pragma once

#include "linalg/symbolic.hpp"

namespace qproxip {

Cost supernodal_cost(double size, double entries, double multiplications);
std::unique_ptr<Factorizer> make_supernodal(Symbolic symbolic, int positive,
                                            const Settings& settings);

}  // namespace qproxip
