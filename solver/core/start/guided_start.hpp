// A start from a guess: each slack and multiplier goes inside by its own usual error.
#pragma once

#include "problem/stages.hpp"
#include "start/guess.hpp"
#include "workspace.hpp"

namespace qproxip {

class GuidedStart {
   public:
    // What the policy is told about the guess.
    struct Quality {
        double primal_surprise, dual_surprise;   // its residuals over what its spreads explain
        double slack_spread, multiplier_spread;  // those spreads over the solution's size
    };

    // Leaves the state measured at the guess. Gives nothing if that is far worse than it says.
    static std::optional<GuidedStart> from(const Guess& guess, const Stages& stages,
                                           Workspace& workspace);

    // Puts every pair on the central path, at `distance` times the hand rule's mu.
    void place(State& state, double distance) const;

    const Quality& quality() const { return quality_; }
    // The limits that the guess takes for active, and how many of them could go either way.
    const Flags& active() const { return active_; }
    int doubtful() const { return doubtful_; }

   private:
    GuidedStart() = default;

    void read_pairs(const Guess& guess, const Stages& stages, const State& state);
    void cap_free_multipliers(double slack_spread, double multiplier_size);
    void widen_near_residuals(const State& state);
    void floor_spreads(double slack_floor, double multiplier_floor);

    Vector s_, z_;
    Vector s_spread_, z_spread_;
    Flags active_;
    Quality quality_{};
    double mu_ = 0;
    int doubtful_ = 0;
};

}  // namespace qproxip
