// Applies the rules, round after round, for as long as that pays.
#pragma once

#include "reduction/working_problem.hpp"

namespace qproxip::reduction {

// Leaves nothing marked as removed.
void apply_rules(WorkingProblem& problem, Tally& tally);

}  // namespace qproxip::reduction
