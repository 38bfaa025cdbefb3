#include "linalg/blas.hpp"

#include <future>
#include <mutex>
#include <optional>

namespace qproxip::blas {
namespace {

// Starting a thread costs about as much as this many multiplications.
constexpr double kWorkPerThread = 3e6;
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
                      const double* B, int B_stride, double keep, double* C, int C_stride,
                      int threads) {
    const double work = static_cast<double>(rows) * columns * depth;
    const int parts = static_cast<int>(std::clamp<double>(work / kWorkPerThread, 1, threads));
    const int share = (rows + parts - 1) / parts;
    const auto run = [&](int first) {
        const int count = std::min(share, rows - first);
        const double minus_one = -1;
        library.dgemm("N", "T", &count, &columns, &depth, &minus_one, A + first, &A_stride, B,
                      &B_stride, &keep, C + first, &C_stride);
    };
    std::vector<std::future<void>> others;
    for (int first = share; first < rows; first += share)
        others.push_back(std::async(std::launch::async, run, first));
    run(0);
}

double dot(const double* a, const double* b, int size) {
    const int stride = 1;
    std::optional<SingleThreaded> serial;
    if (size > kLongestSerialDot) serial.emplace();
    return size == 0 ? 0 : library.ddot(&size, a, &stride, b, &stride);
}

}  // namespace qproxip::blas
