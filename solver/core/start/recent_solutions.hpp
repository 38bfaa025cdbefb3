// A solver's recent solutions, as a guess at the next.
//
// The guess is a baseline, plus the share of the last solution's departure from its own baseline
// that has tended to last. The baseline is a learned prediction, or else the recent mean. So a time
// series starts from its previous answer, and independent scenarios from what is typical.
#pragma once

#include "start/guess.hpp"

namespace qproxip {

class Trail {
   public:
    // Whether `point` is the solution that was recorded last.
    bool ends_at(const Problem& problem, const Point& point) const;
    // `guess` holds the prediction, if `predicted`. Returns whether it now holds a guess.
    bool extend(Guess& guess, bool predicted);
    // With `continues`, `extend` was called for this solve. Otherwise the trail begins again.
    void record(const Problem& problem, const Point& solution, bool continues);

   private:
    Vector last_, mean_, departure_, baseline_, variance_;
    double lasting_ = 0, departed_ = 0;  // the share that lasts is their ratio
    double share_ = 0, usual_multiplier_ = 0;
    int count_ = 0, limits_ = 0;
    bool predicted_ = false;
};

}  // namespace qproxip
