#include "reduction/planner.hpp"

#include "errors.hpp"

namespace qproxip {
namespace {

double linear_share(const Problem& problem) {
    int linear = 0;
    for (int j = 0; j < problem.variables(); ++j)
        linear += problem.P.start[j] == problem.P.start[j + 1];
    return 1.0 * linear / problem.variables();
}

}  // namespace

bool ReductionPlanner::is_worth_trying(const Problem& problem, Occasion occasion) const {
    if (declined_) return false;
    const double linear_entries = linear_share(problem) * problem.rows.nonzeros();
    if (!cost_model::is_worth_reducing(linear_entries, occasion == Occasion::started_solve))
        return false;
    return !last_ || cost_model::is_worth_reducing_again(*last_);
}

void ReductionPlanner::record_solve(double work) {
    if (last_) last_->solve_work = work;
}

std::unique_ptr<Reduction> ReductionPlanner::reduce_if_it_pays(const Problem& problem,
                                                               Occasion occasion,
                                                               const Settings& settings,
                                                               Tally& tally, Watchdog& watchdog) {
    const bool is_allowed = settings.presolve && occasion != Occasion::whole_model;
    if (!is_allowed || !(settings.always_reduce || is_worth_trying(problem, occasion))) {
        declined_ = true;
        return nullptr;
    }
    const double work_before = tally.work;
    const Timed timed(Chore::reducing, tally.times, watchdog);
    std::unique_ptr<Reduction> reduction;
    try {
        reduction = std::make_unique<Reduction>(problem, settings, tally, watchdog);
    } catch (const InvalidProblem&) {
        // Some number overflowed, which the caller's own data need not.
    }
    declined_ = !reduction || reduction->kept_share() > cost_model::kMostKeptShare;
    if (!reduction || (declined_ && !settings.always_reduce)) return nullptr;
    last_ = {tally.work - work_before, reduction->kept_share(), size_of(reduction->problem())};
    return reduction;
}

}  // namespace qproxip
