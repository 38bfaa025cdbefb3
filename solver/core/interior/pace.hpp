// How long a run's recent steps were, which is how it notices a crawl.
//
// Where a few variables take part in thousands of rows, one pair after another blocks the step. If
// mu falls all the same, the iterate is left far from the central path, and its steps shrink more.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip {

inline double blend(double from, double to, double share) { return from + share * (to - from); }

struct Lengths {
    double primal = 0, dual = 0;
};

class Pace {
   public:
    void record(Lengths taken) {
        mean_ += kLatestShare * (std::sqrt(taken.primal * taken.dual) - mean_);
    }

    double mean() const { return mean_; }
    // From 0 to 1: how far the run is from taking nearly full steps.
    double slowness() const { return between(kBrisk, kSlow); }
    // From 0 to 1: how near a slow run is to making no progress.
    double crawl() const { return between(kSlow, kCrawling); }

   private:
    // The last three steps make up four fifths of the mean.
    static constexpr double kLatestShare = 0.4;
    // Most small problems keep above the first, and whole planning models move around the second.
    static constexpr double kBrisk = 0.7;
    static constexpr double kSlow = 0.5;
    static constexpr double kCrawling = 0.2;

    double between(double none, double all) const {
        return std::clamp((none - mean_) / (none - all), 0.0, 1.0);
    }

    double mean_ = 1;
};

}  // namespace qproxip
