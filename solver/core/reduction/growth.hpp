// The account that a reduction keeps of its own error.
//
// Solving a row for a variable adds multiples of that row to others, and of that column to others.
// Undoing it multiplies the errors of those others' multipliers and values by the same factors.
// Each factor may be harmless alone, but along a chain they compound: upwards to an answer that is
// all rounding, or downwards to entries that no scaling can balance.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip::reduction {

// Of one row or column. Factors are magnitudes.
class Growth {
   public:
    // Whether this line may be added to another, so many times.
    bool may_grow(double factor) const { return grown(factor) <= kMostGrowth; }
    bool may_shrink(double factor) const { return shrunk(factor) >= kMostShrinking; }

    void add(const Growth& other, double factor) {
        most_ += other.grown(factor);
        least_ = smaller(least_, other.shrunk(factor));
    }

    // For a column that now stands for a parallel one too.
    void inherit(const Growth& other, double factor) {
        most_ = larger(most_, other.most_ * factor);
    }

   private:
    // With more, some of the sweeps' chains end with an x of 1e8.
    static constexpr double kMostGrowth = 3e4;
    // With 1e-6, a leaking store takes four times the steps. 1e-3 costs the energy models nothing.
    static constexpr double kMostShrinking = 1e-3;
    // A larger factor is a price or a change of units, and counts as this. So three levels of
    // totals can go, whatever their units, but a longer chain of them cannot.
    static constexpr double kWidestFactor = 30;

    double grown(double factor) const { return larger(most_, 1) * smaller(factor, kWidestFactor); }
    double shrunk(double factor) const { return least_ * factor; }

    float most_ = 0;   // the factor from its error to that of any line that it took in
    float least_ = 1;  // the smallest multiple of one of the caller's lines in it
};

}  // namespace qproxip::reduction
