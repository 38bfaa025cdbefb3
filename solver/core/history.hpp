// What lasts from solve to solve: recent solutions, and how well each start and phase has paid.
#pragma once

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

class History {
   public:
    void record_cold_run(int steps) { cold_steps_ = steps; }

    // A start must keep up with the last cold run. Where multipliers are not unique, they can grow
    // from start to start until one is cold.
    void record_started_run(int steps) {
        if (cold_steps_ > 0) given_starts.record(steps <= cold_steps_ + 1);
    }

    RecentSolutions solutions;
    Backoff dual_method;
    Backoff block_steps_at_start;
    Backoff given_starts;  // warm and learned ones

   private:
    int cold_steps_ = 0;
};

}  // namespace qproxip
