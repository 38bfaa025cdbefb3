// Dense vectors, and the markers that give a hot loop a copy for AVX2 or AVX-512.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>

#include "linalg/memory.hpp"

// A function marked QPROXIP_SIMD must not throw: GCC assumes that its dispatcher cannot.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define QPROXIP_SIMD __attribute__((target_clones("arch=x86-64-v3", "default")))
// Such a function may be called only if `has_avx512()`.
#define QPROXIP_AVX512 __attribute__((target("arch=x86-64-v4")))
#define QPROXIP_HAS_AVX512 (__builtin_cpu_init(), __builtin_cpu_supports("x86-64-v4"))
#else
#define QPROXIP_SIMD
#define QPROXIP_AVX512
#define QPROXIP_HAS_AVX512 false
#endif
// The head of a lambda that is compiled into its caller, with that caller's instructions.
#define QPROXIP_KERNEL(...) [&](__VA_ARGS__) __attribute__((always_inline))
#define QPROXIP_INLINE inline __attribute__((always_inline))

namespace qproxip {

using Vector = List<double>;
using Indices = List<int>;
using Flags = List<char>;
using Offset = std::ptrdiff_t;

using Lanes = double __attribute__((vector_size(32), aligned(8), may_alias));

inline bool has_avx512() { return QPROXIP_HAS_AVX512; }

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kRoundoff = std::numeric_limits<double>::epsilon();
// Keeps a divisor or a logarithm's argument away from zero.
constexpr double kTiny = 1e-100;

// The most entries that `Indices` can point into.
constexpr std::size_t kMostIndexed = std::numeric_limits<int>::max();

template <class Container>
int length(const Container& values) {
    return static_cast<int>(values.size());
}

// By value, unlike std::max, so that loops over them vectorise.
QPROXIP_INLINE double larger(double a, double b) { return a > b ? a : b; }
QPROXIP_INLINE double smaller(double a, double b) { return a < b ? a : b; }

QPROXIP_INLINE double max_norm(const double* values, int size) {
    double norm = 0;
#pragma omp simd reduction(max : norm)
    for (int i = 0; i < size; ++i) norm = larger(norm, std::abs(values[i]));
    return norm;
}

QPROXIP_INLINE double dot(const double* a, const double* b, int size) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < size; ++i) sum += a[i] * b[i];
    return sum;
}

QPROXIP_INLINE double max_norm(const Vector& v) { return max_norm(v.data(), length(v)); }
QPROXIP_INLINE double dot(const Vector& a, const Vector& b) {
    return dot(a.data(), b.data(), length(a));
}

inline bool all_finite(const Vector& values) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < length(values); ++i) sum += values[i] - values[i];
    return sum == 0;
}

}  // namespace qproxip
