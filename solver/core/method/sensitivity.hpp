// The linear system behind a solution's derivatives. qproxip/torch.py has the formulas.
#pragma once

#include "method/method.hpp"

namespace qproxip {

// Factors the solver's own KKT system at `solution`, with the active limits as equalities.
void factor_at(const ModelPoint& solution, Workspace& workspace);

// Solves K (dx, dw) = (-gradient, 0) with that factor. Both are in the model's units.
Iterate solve_adjoint(const Vector& gradient, Workspace& workspace);

}  // namespace qproxip
