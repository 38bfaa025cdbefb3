// Proofs of infeasibility, checked on the caller's data.
#pragma once

#include "status/optimality.hpp"

namespace qproxip {

// How far each row may miss, for a conflict to stand all the same: as far as in any answer, or half
// as far as in every answer. The second is for rows that found no point within their tolerances.
enum class Leeway { whole, half };

// Tidies a candidate ray and returns it only if it is a proof. `x` is the last iterate: a proof
// must rule out points well beyond it. With `primal`, it proves that no point is feasible:
//     A'y + G'z + z_box = 0,  z >= 0,  b'y + h'z + ub'max(z_box, 0) + lb'min(z_box, 0) = -1.
// Otherwise Px = 0, Ax = 0, Gx <= 0, x lies within the bounds' recession cone, and q'x = -1.
std::optional<Point> certify(const Problem& problem, bool primal, const Point& ray, const Vector& x,
                             const Units& units, const Settings& settings,
                             Leeway leeway = Leeway::whole);

}  // namespace qproxip
