// Proofs of infeasibility, checked on the caller's data. Each function tidies a candidate ray
// and returns it only if it is a proof. `x` is the last iterate: a proof must rule out points
// well beyond it.
#pragma once

#include "problem/problem.hpp"
#include "settings.hpp"

namespace qproxip {

// A'y + G'z + z_box = 0 with z >= 0, and b'y + h'z + ub'max(z_box, 0) + lb'min(z_box, 0) = -1.
std::optional<Point> certify_primal_infeasible(const Problem& problem, Vector y, Vector z,
                                               const Vector& x, const Settings& settings);

// Px = 0, Ax = 0, Gx <= 0, x within the bounds' recession cone, and q'x = -1.
std::optional<Point> certify_dual_infeasible(const Problem& problem, Vector direction,
                                             const Vector& x, const Settings& settings);

}  // namespace qproxip
