// Finds a ray from the signs of the data, however little the objective falls along it.
//
// Let a product earn 1 a unit, and let each unit become two of the next, thirty times over, with
// no limit anywhere. That is unbounded, but the last variable earns only 1e-9 a unit, which any
// tolerance takes for nothing. So no Newton step finds this ray.
#pragma once

#include "problem/problem.hpp"

namespace qproxip {

// A direction that keeps every limit and lowers the cost, in which each row that is disturbed is
// put right by one variable that no bound stops. Not every unbounded problem has one. Its entries
// may have overflowed.
std::optional<Vector> find_open_ray(const Problem& problem);

}  // namespace qproxip
