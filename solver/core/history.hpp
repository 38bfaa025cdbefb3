// What lasts from solve to solve: recent solutions, and how well each start and phase has paid.
#pragma once

#include "start/ledger.hpp"
#include "start/recent_solutions.hpp"

namespace qproxip {

// After each failure in a row, something optional sits out twice as many solves.
class Backoff {
   public:
    // Counts one solve. Returns whether the wait is over.
    bool take_turn() {
        waiting_ = std::max(waiting_ - 1, 0);
        return waiting_ == 0;
    }

    void record(bool success) {
        failures_ = success ? 0 : std::min(failures_ + 1, kMostDoublings);
        waiting_ = (1 << failures_) / 2;
    }

   private:
    static constexpr int kMostDoublings = 7;

    int failures_ = 0;
    int waiting_ = 0;
};

struct History {
    RecentSolutions solutions;
    Backoff dual_method;
    Backoff block_steps_at_start;
    StartLedger starts;                // warm and learned ones
    bool problem_has_changed = false;  // since the last solve
};

}  // namespace qproxip
