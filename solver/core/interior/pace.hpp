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
        const double length = std::sqrt(taken.primal * taken.dual);
        mean_ = blend(mean_, length, kLatestShare);
        long_mean_ = blend(long_mean_, length, kLatestShareOfLongMean);
        worst_long_mean_ = smaller(worst_long_mean_, long_mean_);
    }

    // A lift counts as a full step in the mean, so that the next waits for some more short ones.
    void record_lift() { mean_ = blend(mean_, 1, kLatestShare); }

    double mean() const { return mean_; }
    // From 0 to 1: how far the run is from taking nearly full steps.
    double slowness() const { return between(mean_, kBrisk, kSlow); }
    // From 0 to 1: how near a slow run is to making no progress.
    double crawl() const { return between(mean_, kSlow, kCrawling); }
    // From 0 to 1: how bad the run's worst crawl of many steps was. It never falls.
    double wariness() const { return between(worst_long_mean_, kCrawling, kJammed); }

   private:
    // The last three steps make up four fifths of the mean.
    static constexpr double kLatestShare = 0.4;
    // The long mean needs eight short steps to show a crawl, more than a poor start usually takes.
    static constexpr double kLatestShareOfLongMean = 0.25;
    // Most small problems keep above the first, and whole planning models move around the second.
    static constexpr double kBrisk = 0.7;
    static constexpr double kSlow = 0.5;
    static constexpr double kCrawling = 0.2;
    static constexpr double kJammed = 0.12;

    static double between(double mean, double none, double all) {
        return std::clamp((none - mean) / (none - all), 0.0, 1.0);
    }

    double mean_ = 1;
    double long_mean_ = 1;
    double worst_long_mean_ = 1;
};

}  // namespace qproxip
