// Drives a run with a policy's actions. `Stepper` drives the same run with its caller's.
#pragma once

#include "policy.hpp"
#include "run.hpp"

namespace qproxip {

// After a stall the hand rule takes over, so that neither a policy nor a start can cost an answer.
Outcome solve(Run& run, const Policy& policy, Start start, const Hooks& hooks);

}  // namespace qproxip
