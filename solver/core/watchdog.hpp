// Stops a solve from deep inside: at its time limit, on request, or for Ctrl-C.
#pragma once

#include <atomic>
#include <chrono>

#include "linalg/vector.hpp"

namespace qproxip {

struct OutOfTime {};

class Watchdog {
   public:
    // Throws if the host program wants the solve to end. Called a few times a second.
    using SignalCheck = void (*)();

    void start(double time_limit, const std::atomic<bool>* cancelled, SignalCheck check_signals) {
        started_ = Clock::now();
        time_limit_ = time_limit;
        cancelled_ = cancelled;
        check_signals_ = check_signals;
        next_signal_check_ = kSignalPeriod;
        unchecked_work_ = 0;
    }

    double seconds() const {
        return std::chrono::duration<double>(Clock::now() - started_).count();
    }

    bool has_expired(double now) const { return now > time_limit_ || (cancelled_ && *cancelled_); }

    void check() {
        unchecked_work_ = 0;
        const double now = seconds();
        if (has_expired(now)) throw OutOfTime{};
        if (check_signals_ && now > next_signal_check_) {
            next_signal_check_ = now + kSignalPeriod;
            check_signals_();
        }
    }

    // For inner loops: reads the clock only after a few milliseconds' worth of operations.
    void spend(double operations) {
        unchecked_work_ += operations;
        if (unchecked_work_ > kWorkBetweenChecks) check();
    }

   private:
    using Clock = std::chrono::steady_clock;
    static constexpr double kSignalPeriod = 0.1;
    static constexpr double kWorkBetweenChecks = 4e6;

    Clock::time_point started_;
    double time_limit_ = kInfinity;
    double next_signal_check_ = 0;
    double unchecked_work_ = 0;
    const std::atomic<bool>* cancelled_ = nullptr;
    SignalCheck check_signals_ = nullptr;
};

}  // namespace qproxip
