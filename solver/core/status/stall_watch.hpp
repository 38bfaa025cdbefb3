// Notices when an interior-point method has stopped getting anywhere.
#pragma once

#include "interior/state.hpp"

namespace qproxip {

class StallWatch {
   public:
    // A stall is more than `patience` iterates in a row that set no record.
    explicit StallWatch(int patience = 0) : patience_(patience) {}

    // Takes note of an iterate. Returns whether the method has stalled.
    bool has_stalled(const State& state, const Assessment& assessment);

   private:
    struct Measures {
        double primal = kInfinity;
        double dual = kInfinity;
        double mu = kInfinity;
        double excess = kInfinity;  // the worst of the tests for `solved`
    };

    static Measures measures_that_matter(const State& state, const Assessment& assessment);

    Measures records_;
    int patience_;
    int idle_iterates_ = 0;
};

}  // namespace qproxip
