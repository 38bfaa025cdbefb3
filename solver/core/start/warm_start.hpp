// A start from one earlier point, with nothing known about how far the solution has moved.
#pragma once

#include "workspace.hpp"

namespace qproxip {

// Makes the iterate an interior point near `warm`. Returns false if that is too poor to use.
bool move_inside(const ModelPoint& warm, Workspace& workspace);

}  // namespace qproxip
