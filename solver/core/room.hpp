// Whether the process has room for what is about to be allocated. The host program knows.
#pragma once

#include <string>

namespace qproxip {

// In bytes, beyond what the process has now.
struct Need {
    double next;    // for what is about to be done
    double in_all;  // to come through the whole solve
    bool is_guess;  // since the factor is not known yet
    int threads;    // of the solve, or 0 if that is not known yet
};

// Gives the message of a refusal, or nothing.
using MemoryGauge = std::string (*)(const Need& need);
void install_memory_gauge(MemoryGauge gauge);

// These throw MemoryLimit.
void require_room(Need need);
inline void require_room(double bytes) { require_room({bytes, bytes, false, 0}); }

}  // namespace qproxip
