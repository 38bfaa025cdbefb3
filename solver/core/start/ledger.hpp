// Whether starts do less work than cold runs, their own cost included, and a rest if they do not.
#pragma once

namespace qproxip {

// The mean of the first few values, and from then on of the latest few.
class RecentMean {
   public:
    void add(double value) {
        constexpr int kMemory = 12;
        if (count_ < kMemory) ++count_;
        mean_ += (value - mean_) / count_;
    }

    double mean() const { return mean_; }
    int count() const { return count_; }

   private:
    double mean_ = 0;
    int count_ = 0;
};

class StartLedger {
   public:
    // Counts one solve. Returns whether it may use a start.
    bool take_turn();

    void record_cold_run(double work) { cold_work_.add(work); }
    // `expected_cold_work` stands in until there has been a cold run, and is 0 if unknown.
    void record_started_run(double work, double expected_cold_work);

   private:
    void rest(double cold_work);

    RecentMean cold_work_;
    RecentMean started_work_;  // in the present trial, without its first runs
    double trial_work_ = 0;    // with them
    double trial_runs_ = 0;
    int failed_trials_ = 0;
    int resting_ = 0;  // solves
};

}  // namespace qproxip
