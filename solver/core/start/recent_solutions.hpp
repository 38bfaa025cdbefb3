// A solver's recent solutions, as a guess at the next.
//
// The guess starts from a baseline: a learned prediction, or else the recent mean. The last
// solution departed from its own baseline, and some share of such a departure usually persists to
// the next solution. That share is measured, and added. So a time series starts from its previous
// answer, and independent scenarios start from what is typical.
#pragma once

#include "start/guess.hpp"

namespace qproxip {

class RecentSolutions {
   public:
    // Makes `solution` the last one, and returns whether it was that already.
    bool go_on_from(const Problem& problem, const Point& solution);
    const Vector& last() const { return last_; }

    Guess guess_next(std::optional<Guess> prediction);
    // The solution that the last guess was for.
    void record(const Problem& problem, const Point& solution);
    // Whether any guess has been compared with its solution.
    bool has_errors() const { return recorded_ > 0; }

   private:
    void forget_errors();
    void add_departure(Guess& guess) const;
    void learn_errors();
    void learn_departure();
    void drop_inflated_multipliers(int variables);
    double largest_multiplier() const;

    // Each is laid out as guess.hpp says.
    Vector last_;
    Vector mean_;       // kept only while it is the baseline
    Vector baseline_;   // of the last guess
    Vector departure_;  // of the last solution from its baseline
    Vector variance_;   // of the guesses' errors, for the slacks and multipliers alone

    // Averages of a departure times the next, and of its square. The persisting share is the ratio.
    double covariance_ = 0;
    double mean_square_ = 0;
    double persisting_share_ = 0;
    double usual_multiplier_ = 0;
    int recorded_ = 0;
    int limits_ = 0;
    bool baseline_is_predicted_ = false;
};

}  // namespace qproxip
