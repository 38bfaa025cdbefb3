// A start from a guess: each slack and multiplier goes inside by its own usual error.
#pragma once

#include "interior/method.hpp"
#include "start/guess.hpp"

namespace qproxip {

class GuidedStart {
   public:
    // Leaves the state measured at the guess. Returns false if the guess is far worse than it says.
    bool take(const Guess& guess, const Presolve& presolve, Workspace& workspace);
    // Puts every pair on the central path, at `distance` times the hand rule's mu.
    void place(State& state, double distance) const;

    // The limits that the guess takes for active, and how many of them could go either way.
    std::vector<char> active;
    double doubtful = 0;
    // Its residuals over what its spreads explain, and those spreads over the solution's size.
    double primal_surprise = 0, dual_surprise = 0, slack_spread = 0, multiplier_spread = 0;

   private:
    Vector s_, z_, s_spread_, z_spread_;
    double mu_ = 0;
};

}  // namespace qproxip
