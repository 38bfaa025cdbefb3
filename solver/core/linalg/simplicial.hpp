// Entry-by-entry LDL', for factors too sparse to hold dense blocks.
#pragma once

#include "linalg/symbolic.hpp"

namespace qproxip {

Cost simplicial_cost(double size, double entries, double multiplications);
std::unique_ptr<Factorizer> make_simplicial(Symbolic symbolic, int positive,
                                            const Settings& settings);

}  // namespace qproxip
