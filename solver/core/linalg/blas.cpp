#include "linalg/blas.hpp"

#include <mutex>
#include <optional>

namespace qproxip::blas {
namespace {

// OpenBLAS spreads longer dot products over its pool, which changes their rounding.
constexpr int kLongestSerialDot = 10000;

Library library;
std::mutex pool_mutex;
int pool_holders = 0;
int pool_size = 1;

}  // namespace

void install(const Library& found) { library = found; }

SingleThreaded::SingleThreaded() {
    const std::lock_guard lock(pool_mutex);
    if (pool_holders++ > 0 || !library.set_threads) return;
    pool_size = library.get_threads();
    if (pool_size > 1) library.set_threads(1);
}

SingleThreaded::~SingleThreaded() {
    const std::lock_guard lock(pool_mutex);
    if (--pool_holders == 0 && pool_size > 1) library.set_threads(pool_size);
}

void subtract_product(int rows, int columns, int depth, const double* A, int A_stride,
                      const double* B, int B_stride, double* C, int C_stride) {
    const double one = 1;
    const double minus_one = -1;
    library.dgemm("N", "T", &rows, &columns, &depth, &minus_one, A, &A_stride, B, &B_stride, &one,
                  C, &C_stride);
}

double dot(const double* a, const double* b, int size) {
    const int stride = 1;
    std::optional<SingleThreaded> serial;
    if (size > kLongestSerialDot) serial.emplace();
    return size == 0 ? 0 : library.ddot(&size, a, &stride, b, &stride);
}

}  // namespace qproxip::blas
