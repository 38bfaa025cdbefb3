// The limits that look active so far, from which block steps would start.
#pragma once

#include "interior/state.hpp"

namespace qproxip {

class ActiveSetGuess {
   public:
    const Flags& active() const { return active_; }
    // How many limits could go either way.
    int doubtful() const { return doubtful_; }

    void clear(int limits);
    void adopt(const Flags& active, int doubtful);

    // At a given point, a limit is active if its multiplier outweighs its slack.
    void at_point(const Iterate& at);

    // After a step, it is active if its slack fell faster than its multiplier (Tapia's indicator),
    // which no scaling affects. Those that changed sides are in doubt.
    void after_step(const State& state, const Iterate& step, double primal_length,
                    double dual_length);

   private:
    Flags active_;
    int doubtful_ = 0;
};

}  // namespace qproxip
