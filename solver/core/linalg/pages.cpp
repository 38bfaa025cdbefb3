#include "linalg/pages.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <new>

namespace qproxip {
namespace {

// A multiple of the page size of every system that we run on.
constexpr std::size_t kGrain = std::size_t{64} << 10;
// A solve has a hundred or two large arrays. Stretches beyond this number go back to the system.
constexpr int kMostSpares = 256;

std::size_t round_up(std::size_t value, std::size_t step) {
    return (value + step - 1) / step * step;
}

struct Stretch {
    char* first;
    std::size_t bytes;

    char* end() const { return first + bytes; }
};

void unmap(Stretch stretch) {
    if (stretch.bytes > 0) munmap(stretch.first, stretch.bytes);
}

// Whole huge pages save most of the page faults, and many misses of the address cache.
Stretch map(std::size_t bytes) {
    const std::size_t whole = round_up(bytes, kHugePage);
    void* mapped = mmap(nullptr, whole + kHugePage, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) throw std::bad_alloc();
    // The system maps downwards, so the upper part joins what was mapped last.
    const std::size_t after = reinterpret_cast<std::uintptr_t>(mapped) % kHugePage;
    const Stretch before{static_cast<char*>(mapped), kHugePage - after};
    const Stretch aligned{before.end(), whole};
    unmap(before);
    unmap({aligned.end(), after});
#ifdef MADV_HUGEPAGE
    madvise(aligned.first, aligned.bytes, MADV_HUGEPAGE);
#endif
    return aligned;
}

// Free stretches, none of which touches another.
class Spares {
   public:
    void add(Stretch freed) {
        for (int k = count_ - 1; k >= 0; --k) {
            if (spares_[k].end() != freed.first && freed.end() != spares_[k].first) continue;
            const Stretch neighbour = remove(k);
            freed = {std::min(freed.first, neighbour.first), freed.bytes + neighbour.bytes};
        }
        if (count_ == kMostSpares) return unmap(freed);
        if (freed.bytes > 0) spares_[count_++] = freed;
    }

    // From the smallest that is large enough. Null if none is.
    char* take(std::size_t bytes) {
        const int k = smallest(bytes);
        if (k < 0) return nullptr;
        const Stretch found = remove(k);
        add({found.first + bytes, found.bytes - bytes});
        return found.first;
    }

    // At least so many bytes, or all there are.
    void release(std::size_t bytes) {
        for (std::size_t released = 0; released < bytes && count_ > 0;) {
            const Stretch stretch = remove(smallest(0));
            unmap(stretch);
            released += stretch.bytes;
        }
    }

   private:
    int smallest(std::size_t least) const {
        int best = -1;
        for (int k = 0; k < count_; ++k)
            if (spares_[k].bytes >= least && (best < 0 || spares_[k].bytes < spares_[best].bytes))
                best = k;
        return best;
    }

    Stretch remove(int k) {
        const Stretch removed = spares_[k];
        spares_[k] = spares_[--count_];
        return removed;
    }

    std::array<Stretch, kMostSpares> spares_{};
    int count_ = 0;
};

// Nobody waits for the lock: a thread that finds it taken, as may a forked child for ever, turns
// to the system.
std::mutex lock;
Spares spares;
std::atomic<int> keepers{0};
std::atomic<bool> has_spares{false};

void keep_or_unmap(Stretch stretch, bool holds_lock) {
    if (!holds_lock || keepers == 0) return unmap(stretch);
    spares.add(stretch);
    has_spares = true;
}

}  // namespace

void* allocate_pages(std::size_t bytes) {
    bytes = round_up(bytes, kGrain);
    const std::unique_lock held(lock, std::try_to_lock);
    if (held) {
        if (char* spare = spares.take(bytes)) return spare;
        // Stretches that are too short must not add to the peak.
        spares.release(bytes);
    }
    const Stretch fresh = map(bytes);
    keep_or_unmap({fresh.first + bytes, fresh.bytes - bytes}, held.owns_lock());
    return fresh.first;
}

void free_pages(void* first, std::size_t bytes) noexcept {
    const std::unique_lock held(lock, std::try_to_lock);
    keep_or_unmap({static_cast<char*>(first), round_up(bytes, kGrain)}, held.owns_lock());
}

void release_spare_pages() noexcept {
    if (!has_spares) return;
    const std::unique_lock held(lock, std::try_to_lock);
    if (!held) return;
    spares.release(SIZE_MAX);
    has_spares = false;
}

KeepingPages::KeepingPages() { ++keepers; }

KeepingPages::~KeepingPages() {
    --keepers;
    release_spare_pages();
}

}  // namespace qproxip
