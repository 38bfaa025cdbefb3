// Decides, solve by solve, whether a problem is reduced.
//
// A reduction costs a few Newton steps, and must be done again after each update, with a new
// scaling and often a new ordering. Once it has not paid, it is not tried again.
#pragma once

#include <memory>

#include "reduction/reduction.hpp"
#include "settings.hpp"

namespace qproxip {

enum class Occasion {
    cold_solve,
    started_solve,  // from a warm or learned start, which leaves fewer steps to save on
    whole_model,    // no reduction, now or after an update
};

class ReductionPlanner {
   public:
    // Gives null if the problem is better left as it is.
    std::unique_ptr<Reduction> reduce_if_it_pays(const Problem& problem, Occasion occasion,
                                                 const Settings& settings, Tally& tally,
                                                 Watchdog& watchdog);
    void record_solve(double work);

   private:
    bool is_worth_trying(const Problem& problem, Occasion occasion) const;

    bool declined_ = false;
    std::optional<cost_model::ReducedSolve> last_;
};

}  // namespace qproxip
