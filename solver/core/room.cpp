#include "room.hpp"

#include "errors.hpp"
#include "linalg/pages.hpp"

namespace qproxip {
namespace {

// Asking takes a fifth of a millisecond, which only a solve of this size does not notice.
constexpr double kLeastAskedBytes = 8e6;

MemoryGauge ask_host = nullptr;

}  // namespace

void install_memory_gauge(MemoryGauge gauge) { ask_host = gauge; }

void require_room(Need need) {
    if (need.next < kLeastAskedBytes) return;
    const double spare = count_pages().spare;
    need.next -= spare;
    need.in_all -= spare;
    const std::string refusal = ask_host(need);
    if (!refusal.empty()) throw MemoryLimit(refusal);
}

}  // namespace qproxip
