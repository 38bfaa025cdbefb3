// The tests that define `solved`, on one point. docs/python.md states them in words.
#pragma once

#include "status/optimality.hpp"

namespace qproxip {

class OptimalityTests {
   public:
    // `usual` has the scales, the gap and the objective. The tests add the largest residuals.
    OptimalityTests(const Problem& problem, const Settings& settings, const Point& point,
                    const Assessor::Products& products, const Units& units, Optimality& usual);

    // ---- The tests, in this order ----

    // Each holds, and its multiplier has the right sign.
    void test_rows();
    void test_bounds();
    // Each entry of the dual residual is small.
    void test_stationarity();
    // The gap is small beside its terms and beside the objective.
    void test_gap();
    // The paper's test, in place of the gap's.
    void test_complementarity();

    // ---- What they found ----

    // Whether terms of the objective cancel so far that a plain sum of them is too coarse.
    bool objective_cancels() const;
    Assessment verdict() const;

   private:
    // The worst of some entries over their tolerances.
    struct Worst {
        double excess = 0;           // with the rounding forgiven that eps_rel allows
        double beyond_rounding = 0;  // with all of it forgiven
        bool leans_on_rounding = false;
    };

    // What a sum was made of.
    struct Terms {
        double sizes = 0;
        int count = 1;
        double unforgiven = 0;  // further sizes, whose rounding no point is excused by or can avoid
    };

    // A row, or one bound of a variable.
    struct Limit {
        int entry;
        double slack;
        double multiplier;
        double own_size;
        Terms terms;
    };

    // The objective's terms, with each variable as large as the rows that hold it.
    struct HeldTerms {
        double least = 0;
        double sum = 0;
    };

    double rounding_share(Terms terms) const;
    double own_tolerance_of(int entry, double own_size) const;
    void take(Worst& worst, double value, double tolerance, Terms terms);
    void test_entry(Residual& residual, Worst& worst, double value, double own_tolerance,
                    Terms terms);
    void test_limit(const Limit& limit);
    void test_row(int row, double slack, double multiplier, double limit, double sizes);
    HeldTerms held_terms() const;
    bool is_finite() const;

    const Problem& problem_;
    const Settings& settings_;
    const Point& point_;
    const Assessor::Products& products_;
    const Units& units_;
    Optimality& usual_;
    const double own_;  // how small an entry must be beside its own terms

    Worst primal_, dual_, gap_;
    bool has_open_cost_ = false;
    double products_of_pairs_ = 0;  // the gap without the residuals' part
    double pressed_ = 0;            // the size of the terms in those products
    double curved_ = 0;             // of those in x'Px and q'x
    double objective_terms_ = 0;    // the same, once each entry of Px is summed
};

}  // namespace qproxip
