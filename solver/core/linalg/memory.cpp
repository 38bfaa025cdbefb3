#include "linalg/memory.hpp"

#include <array>
#include <atomic>
#include <mutex>
#include <new>

#include "linalg/pages.hpp"

namespace qproxip {
namespace {

// Spare blocks are kept only while they and those in use stay within this. So an idle process holds
// no more than this, and a large solve's peak does not grow.
constexpr std::size_t kMostBytes = std::size_t{64} << 20;

// Sizes are rounded up to one of four steps in each doubling, so that near sizes share blocks.
struct SizeClass {
    int number;
    std::size_t bytes;
};
constexpr int kClasses = 4 * 64;

SizeClass class_of(std::size_t bytes) {
    const int shift = 61 - __builtin_clzll(bytes - 1);
    const std::size_t steps = ((bytes - 1) >> shift) + 1;  // from 5 to 8
    return {4 * shift + static_cast<int>(steps) - 5, steps << shift};
}

// A spare block holds its own link.
struct Spare {
    Spare* next;
    std::size_t bytes;
};

// Nobody waits for the lock: a thread that finds it taken, as may a forked child for ever, turns
// to the C library.
std::mutex lock;
std::array<Spare*, kClasses> spares{};
std::size_t spare_bytes = 0;
std::atomic<std::size_t> used_bytes{0};

Spare* take_spare(int number) {
    Spare* spare = spares[number];
    spares[number] = spare->next;
    spare_bytes -= spare->bytes;
    return spare;
}

void release_excess() {
    const auto is_over = [] { return spare_bytes > 0 && spare_bytes + used_bytes > kMostBytes; };
    for (int number = kClasses - 1; number >= 0 && is_over(); --number)
        while (spares[number] && is_over()) ::operator delete(take_spare(number));
}

}  // namespace

void* allocate_block(std::size_t bytes) {
    if (bytes >= kHugePage) return allocate_pages(bytes);
    const SizeClass size = class_of(bytes);
    const std::unique_lock held(lock, std::try_to_lock);
    void* block =
        held && spares[size.number] ? take_spare(size.number) : ::operator new(size.bytes);
    used_bytes += size.bytes;
    if (held) release_excess();
    return block;
}

void free_block(void* block, std::size_t bytes) noexcept {
    if (bytes >= kHugePage) return free_pages(block, bytes);
    const SizeClass size = class_of(bytes);
    const std::size_t still_used = used_bytes -= size.bytes;
    const std::unique_lock held(lock, std::try_to_lock);
    if (!held || still_used + spare_bytes + size.bytes > kMostBytes)
        return ::operator delete(block);
    spares[size.number] = new (block) Spare{spares[size.number], size.bytes};
    spare_bytes += size.bytes;
}

}  // namespace qproxip
