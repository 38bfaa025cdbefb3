// The memory of large arrays, which comes straight from the system.
//
// The system clears each page that it hands out, and a large solve would ask for three times its
// peak. So while a solve runs, the pages of a freed array serve later ones of any size.
#pragma once

#include <cstddef>

namespace qproxip {

// Arrays from this size on lie on huge pages, where the system has them.
constexpr std::size_t kHugePage = std::size_t{2} << 20;

// Throws std::bad_alloc.
void* allocate_pages(std::size_t bytes);
void free_pages(void* first, std::size_t bytes) noexcept;

// In bytes, for the whole process.
struct PageCounts {
    double used, spare;
};
PageCounts count_pages();

class Team;

// Freed pages are kept while any instance lives, and go back to the system whenever one ends. The
// team shares the clearing of the pages that this thread asks for.
class KeepingPages {
   public:
    explicit KeepingPages(Team& team);
    ~KeepingPages();
    KeepingPages(const KeepingPages&) = delete;
    KeepingPages& operator=(const KeepingPages&) = delete;

   private:
    Team* earlier_team_;
};

}  // namespace qproxip
