#include "start/ledger.hpp"

#include <algorithm>

namespace qproxip {
namespace {

// A warm start takes some solves to learn its usual errors. These are not judged, and it takes so
// many more to judge it.
constexpr int kLearningRuns = 3;
constexpr int kJudgedRuns = 4;
// One or two cold runs tell little, so until there are enough, a start must save this share.
constexpr int kEnoughColdRuns = 4;
constexpr double kClearSaving = 0.1;
// A rest is long enough for the failed trial's loss to be this share of the work. It doubles with
// each failure in a row, but a start that would pay again is found within the longest.
constexpr double kBearableLoss = 0.02;
constexpr int kMostDoublings = 6;
constexpr double kLongestRest = 256;

}  // namespace

bool StartLedger::take_turn() {
    if (resting_ == 0) return true;
    --resting_;
    return false;
}

void StartLedger::record_started_run(double work, double expected_cold_work) {
    trial_work_ += work;
    if (++trial_runs_ > kLearningRuns) started_work_.add(work);
    const double cold = cold_work_.count() > 0 ? cold_work_.mean() : expected_cold_work;
    if (cold == 0 || started_work_.count() < kJudgedRuns) return;
    const double share = cold_work_.count() < kEnoughColdRuns ? 1 - kClearSaving : 1;
    if (started_work_.mean() > share * cold) return rest(cold);
    if (trial_runs_ > kLongestRest) failed_trials_ = 0;
}

void StartLedger::rest(double cold_work) {
    const double loss = trial_work_ / cold_work - trial_runs_;  // in cold runs
    const bool is_sure = cold_work_.count() >= kEnoughColdRuns;
    const double length = std::max(is_sure ? loss / kBearableLoss : 0, 1.0 * kEnoughColdRuns);
    resting_ = static_cast<int>(std::min(length * (1 << failed_trials_), kLongestRest));
    failed_trials_ = std::min(failed_trials_ + is_sure, kMostDoublings);
    started_work_ = {};
    trial_work_ = 0;
    trial_runs_ = 0;
}

}  // namespace qproxip
