#include "linalg/pages.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <new>
#include <utility>

#include "team.hpp"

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
    Stretch after(std::size_t skipped) const { return {first + skipped, bytes - skipped}; }
};

void unmap(Stretch stretch) {
    if (stretch.bytes > 0) munmap(stretch.first, stretch.bytes);
}

// Whole huge pages save most of the page faults, and many misses of the address cache. Gives an
// empty stretch if the system refuses.
Stretch map(std::size_t bytes) {
    const std::size_t whole = round_up(bytes, kHugePage);
    void* mapped = mmap(nullptr, whole + kHugePage, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) return {};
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
        add(found.after(bytes));
        return found.first;
    }

    // The smallest, or an empty one.
    Stretch take_any() { return count_ > 0 ? remove(smallest(0)) : Stretch{}; }

    std::size_t bytes() const {
        std::size_t total = 0;
        for (int k = 0; k < count_; ++k) total += spares_[k].bytes;
        return total;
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
std::atomic<std::size_t> used_bytes{0};
std::atomic<int> keepers{0};
std::atomic<bool> has_spares{false};

void keep_or_unmap(Stretch stretch, bool holds_lock) {
    if (!holds_lock || keepers == 0) return unmap(stretch);
    spares.add(stretch);
    has_spares = true;
}

void release_spares() {
    for (Stretch spare; (spare = spares.take_any()).bytes > 0;) unmap(spare);
    has_spares = false;
}

// Moves a huge page to another address, with what it holds. Only Linux can.
bool move_page([[maybe_unused]] char* from, [[maybe_unused]] char* to) {
#ifdef MREMAP_FIXED
    return mremap(from, kHugePage, kHugePage, MREMAP_MAYMOVE | MREMAP_FIXED, to) != MAP_FAILED;
#else
    return false;
#endif
}

// Spares that are too short by themselves must not add to the peak. So they are pieced together in
// place of fresh pages, or else given back. Returns what is still fresh.
Stretch fill_with_spares(Stretch fresh) {
    // Where pages cannot move, no more is given back than the fresh ones take.
    const std::size_t wanted = fresh.bytes;
    std::size_t given_back = 0;
    while (given_back < wanted) {
        const Stretch spare = spares.take_any();
        if (spare.bytes == 0) break;
        const std::size_t misalignment = -reinterpret_cast<std::uintptr_t>(spare.first) % kHugePage;
        const Stretch edge{spare.first, std::min(misalignment, spare.bytes)};
        Stretch rest{edge.end(), spare.bytes - edge.bytes};
        unmap(edge);
        while (fresh.bytes > 0 && rest.bytes >= kHugePage && move_page(rest.first, fresh.first)) {
            rest = rest.after(kHugePage);
            fresh = fresh.after(kHugePage);
        }
        if (fresh.bytes == 0) {
            spares.add(rest);
            break;
        }
        unmap(rest);
        const bool could_not_move = rest.bytes >= kHugePage;
        if (could_not_move) given_back += spare.bytes;
    }
    return fresh;
}

thread_local Team* clearing_team = nullptr;

// The first write to a page makes the system clear it.
void touch(Stretch fresh) {
    if (!clearing_team || clearing_team->size() == 1 || clearing_team->is_busy()) return;
    clearing_team->run(fresh.bytes / kHugePage,
                       [&](int page, int) { fresh.first[page * kHugePage] = 0; });
}

}  // namespace

void* allocate_pages(std::size_t bytes) {
    bytes = round_up(bytes, kGrain);
    std::unique_lock held(lock, std::try_to_lock);
    char* first = held ? spares.take(bytes) : nullptr;
    if (!first) {
        Stretch mapped = map(bytes);
        if (!mapped.first && held) {
            release_spares();
            mapped = map(bytes);
        }
        if (!mapped.first) throw std::bad_alloc();
        first = mapped.first;
        const Stretch fresh = held ? fill_with_spares(mapped) : mapped;
        keep_or_unmap(mapped.after(bytes), held.owns_lock());
        if (held) held.unlock();
        if (first + bytes > fresh.first)
            touch({fresh.first, std::size_t(first + bytes - fresh.first)});
    }
    used_bytes += bytes;
    return first;
}

void free_pages(void* first, std::size_t bytes) noexcept {
    bytes = round_up(bytes, kGrain);
    used_bytes -= bytes;
    const std::unique_lock held(lock, std::try_to_lock);
    keep_or_unmap({static_cast<char*>(first), bytes}, held.owns_lock());
}

PageCounts count_pages() {
    const std::unique_lock held(lock, std::try_to_lock);
    return {1.0 * used_bytes, held ? 1.0 * spares.bytes() : 0};
}

KeepingPages::KeepingPages(Team& team) : earlier_team_(std::exchange(clearing_team, &team)) {
    ++keepers;
}

KeepingPages::~KeepingPages() {
    clearing_team = earlier_team_;
    --keepers;
    if (!has_spares) return;
    const std::unique_lock held(lock, std::try_to_lock);
    if (held) release_spares();
}

}  // namespace qproxip
