// The seconds that each phase of a solve takes.
#pragma once

#include <array>
#include <utility>

#include "watchdog.hpp"

namespace qproxip {

// In the order of the fields of qproxip.Times.
enum class Chore { reducing, setting_up, factoring, stepping, checking };
constexpr int kChores = 5;

// Every moment of a solve counts for one chore, which is stepping unless a `Timed` says another.
class Times {
   public:
    // Returns the chore that ends at `now`.
    Chore turn_to(Chore next, double now) {
        seconds_[static_cast<int>(present_)] += now - since_;
        since_ = now;
        return std::exchange(present_, next);
    }

    const std::array<double, kChores>& seconds() const { return seconds_; }

   private:
    std::array<double, kChores> seconds_{};
    Chore present_ = Chore::stepping;
    double since_ = 0;
};

// Counts its lifetime for a chore.
class Timed {
   public:
    Timed(Chore chore, Times& times, const Watchdog& clock)
        : times_(times), clock_(clock), interrupted_(times.turn_to(chore, clock.seconds())) {}
    ~Timed() { times_.turn_to(interrupted_, clock_.seconds()); }
    Timed(const Timed&) = delete;
    Timed& operator=(const Timed&) = delete;

   private:
    Times& times_;
    const Watchdog& clock_;
    Chore interrupted_;
};

}  // namespace qproxip
