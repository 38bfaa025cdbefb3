// How far a point is from optimal.
#pragma once

#include "problem/tolerance.hpp"
#include "team.hpp"

namespace qproxip {

// No sum is more exact than this share of its terms' sizes.
constexpr double kSumRounding = 4 * kRoundoff;

// Infinite for a NaN, so that comparisons treat it as bad.
inline double excess_over(double value, double tolerance) {
    const double ratio = value / larger(tolerance, std::numeric_limits<double>::min());
    return std::isnan(ratio) ? kInfinity : ratio;
}

struct Residual {
    double value = 0;
    double scale = 0;  // the size of the largest term in it

    double relative() const { return value / (1 + scale); }
    double tolerance(const Settings& settings) const {
        return settings.eps_abs + settings.eps_rel * scale;
    }
    double excess(const Settings& settings) const {
        return excess_over(value, tolerance(settings));
    }
};

struct Optimality {
    Residual primal, dual, gap;
    double complementarity = 0;  // the largest min(slack, multiplier): the paper's test
    double objective = 0;

    // The worst residual over its tolerance, by the largest entries alone.
    double excess(const Settings& settings) const {
        const Residual third = settings.paper_termination ? Residual{complementarity, 0} : gap;
        return std::max({primal.excess(settings), dual.excess(settings), third.excess(settings)});
    }
};

// What the rounding of an x that has run away could hide. A doubt of the rows includes the other.
enum class Doubt { none, objective, rows };

// The verdict on a point. Each excess is a multiple of what is allowed, so at most 1 passes.
struct Assessment {
    Optimality optimality;
    double primal = 0, dual = 0, gap = 0;
    double beyond_rounding = 0;  // the worst of the three, were all rounding forgiven
    Doubt doubt = Doubt::none;
    // Whether the multipliers leave some variable pushed towards a side on which it has no bound,
    // by more than rounding. Only then can the problem have a ray, however flat.
    bool has_open_cost = false;

    bool is_doubtful() const { return doubt != Doubt::none; }
    bool is_feasible() const { return primal <= 1 && doubt != Doubt::rows; }
    double excess() const { return std::max({primal, dual, gap}); }
    // Without the allowance for rounding in the tests of the largest entries.
    bool passes(const Settings& settings) const {
        return larger(excess(), optimality.excess(settings)) <= 1 && !is_doubtful();
    }
};

// What counts as small in an entry whose own terms vanish: 1, or less if the data's scale is less.
struct Units {
    Vector entry;  // of the dual residual, then of the rows of A and G; empty for all ones
    double objective = 1;
    Vector variable;  // the size of each variable, by the scaling

    double of_entry(int k) const { return entry.empty() ? 1 : entry[k]; }
};

// On the caller's data, rounded as the same formulas are in NumPy and SciPy.
class Assessor {
   public:
    Assessor(const Problem& problem, const Settings& settings)
        : problem_(problem), settings_(settings) {}

    // A `team` shares the products.
    Assessment assess(const Point& point, const Units& units = {}, Team* team = nullptr);

    struct Product {
        double *value, *size;  // `size` adds up the terms' magnitudes
    };
    struct Products {
        Product Px, Aty, Gtz, Ax, Gx;
    };
    // At the point that was assessed last.
    const Products& products() const { return products_; }

   private:
    void multiply(const Point& point, Team* team);
    Optimality measure(const Point& point);
    double support(const Vector& limits, const Vector& multipliers, double side);

    const Problem& problem_;
    const Settings& settings_;
    Products products_{};
    Vector storage_, finite_, active_;
};

}  // namespace qproxip
