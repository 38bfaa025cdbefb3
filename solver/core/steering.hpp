// Drives a run with a policy's actions. `Stepper` drives the same run with its caller's.
#pragma once

#include "policy.hpp"
#include "run.hpp"

namespace qproxip {

// A run that stalls under a policy, or from a given start, is followed by a cold one under the hand
// rule. So neither can cost an answer.
Outcome solve(Run& run, const Policy& policy, Start start, const Hooks& hooks);

}  // namespace qproxip
