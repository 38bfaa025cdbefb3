// The allocator of the core's arrays, which keeps a finished solve's blocks for the next one.
//
// The C library hands large blocks back to the system, and a solve that asks for them again then
// spends up to two fifths of its time in page faults.
#pragma once

#include <cstddef>
#include <vector>

namespace qproxip {

// The C library reuses smaller blocks well enough. The sanitizer must see every block come and go.
#ifdef __SANITIZE_ADDRESS__
constexpr std::size_t kSmallestRecycled = ~std::size_t{0};
#else
constexpr std::size_t kSmallestRecycled = 4096;
#endif

// Scratch arrays of this many entries are given back between uses, since they add to a large
// solve's peak. Smaller ones are kept, which saves time.
constexpr int kLargeScratch = 100000;

void* allocate_block(std::size_t bytes);
void free_block(void* block, std::size_t bytes) noexcept;

template <class T>
struct Recycling {
    using value_type = T;

    Recycling() = default;
    template <class Other>
    Recycling(const Recycling<Other>&) {}

    T* allocate(std::size_t count) {
        const std::size_t bytes = count * sizeof(T);
        return static_cast<T*>(bytes < kSmallestRecycled ? ::operator new(bytes)
                                                         : allocate_block(bytes));
    }

    void deallocate(T* values, std::size_t count) {
        const std::size_t bytes = count * sizeof(T);
        if (bytes < kSmallestRecycled) return ::operator delete(values);
        free_block(values, bytes);
    }

    friend bool operator==(Recycling, Recycling) { return true; }
    friend bool operator!=(Recycling, Recycling) { return false; }
};

template <class T>
using List = std::vector<T, Recycling<T>>;

// A fixed number of doubles that start out undefined, so that pages are touched only once used.
class Buffer {
   public:
    explicit Buffer(std::size_t count)
        : count_(count), values_(Recycling<double>().allocate(count)) {}
    ~Buffer() { Recycling<double>().deallocate(values_, count_); }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;

    double* data() const { return values_; }

   private:
    std::size_t count_;
    double* values_;
};

}  // namespace qproxip
