// The bounds of a variable, or the limits of a row. Either end may be infinite.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip::reduction {

// Two numbers count as one if they differ by this share of the terms that made them.
constexpr double kRounding = 8 * kRoundoff;

// A bound beyond this stands for none, so a variable that need not go there stays away.
constexpr double kFarBound = 1e8;

enum class Side : signed char { lower = -1, upper = 1 };

inline double sign_of(Side side) { return static_cast<double>(side); }
inline Side opposite(Side side) { return side == Side::lower ? Side::upper : Side::lower; }
// The side of an interval that becomes `side` once the interval is multiplied by `factor`.
inline Side side_before(Side side, double factor) { return factor > 0 ? side : opposite(side); }

struct Sides {
    bool lower, upper;

    bool operator[](Side side) const { return side == Side::lower ? lower : upper; }
};

constexpr Sides kBothSides{true, true};
inline Sides only(Side side) { return {side == Side::lower, side == Side::upper}; }

struct Interval {
    double lower, upper;

    double& operator[](Side side) { return side == Side::lower ? lower : upper; }
    double operator[](Side side) const { return side == Side::lower ? lower : upper; }

    bool has(Side side) const { return std::isfinite((*this)[side]); }
    bool has_near(Side side) const { return std::abs((*this)[side]) < kFarBound; }
    bool is_point() const { return lower == upper; }
    double nearest(double value) const { return smaller(larger(value, lower), upper); }

    // The end that is nearer to zero, which is infinite only if both are.
    double inner_end() const { return std::abs(lower) <= std::abs(upper) ? lower : upper; }

    Interval times(double factor) const {
        if (factor > 0) return {lower * factor, upper * factor};
        return {upper * factor, lower * factor};
    }
    Interval over(double divisor) const {
        if (divisor > 0) return {lower / divisor, upper / divisor};
        return {upper / divisor, lower / divisor};
    }
};

constexpr Interval kEverything{-kInfinity, kInfinity};

// a + b, or zero if all that is left of them is their rounding.
inline double cancelling_sum(double a, double b) {
    const double sum = a + b;
    return std::abs(sum) < kRounding * std::abs(a) ? 0 : sum;
}

inline Interval operator+(Interval a, Interval b) {
    return {cancelling_sum(a.lower, b.lower), cancelling_sum(a.upper, b.upper)};
}
inline Interval operator-(Interval a, Interval b) { return a + b.times(-1); }
inline Interval operator-(Interval a, double b) { return a + Interval{-b, -b}; }

}  // namespace qproxip::reduction
