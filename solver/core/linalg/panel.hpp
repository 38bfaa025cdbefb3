// Dense column-major kernels shared by the dense and the supernodal factoriser.
//
// A panel is a tall block of L: a unit lower triangle with a rectangle below it.
#pragma once

#include "linalg/address.hpp"
#include "linalg/outer_product.hpp"

namespace qproxip {

// Without pivoting, a pivot can lose its sign to cancellation. Its unknown is then left out of
// the solve, which is exact for a dependent row; refinement notices every other case.
QPROXIP_INLINE double invert_pivot(double pivot, double sign, int& dropped) {
    if (pivot * sign > 0) return 1 / pivot;
    ++dropped;
    return 0;
}

struct Pivots {
    const double* sign;
    double* value;
    double* inverse;

    Pivots operator+(Offset shift) const { return {sign + shift, value + shift, inverse + shift}; }
};

// Overwrites the panel with its part of L. Returns the number of dropped pivots. Needs
// columns * columns of scratch.
int factor_panel(double* panel, Offset stride, int rows, int columns, Pivots pivots,
                 double* scratch);

// The solves read four columns side by side, which the processor does not see as a stream. So where
// `ahead` is not zero, they fetch the numbers that lie so far beyond those that they read.
constexpr int kSideBySide = 4;
constexpr int kPerCacheLine = 8;

QPROXIP_INLINE Lanes& lanes_at(double* values) { return *reinterpret_cast<Lanes*>(values); }
QPROXIP_INLINE const Lanes& lanes_at(const double* values) {
    return *reinterpret_cast<const Lanes*>(values);
}

// Calls whole(i) for runs of four rows, and then single(i) for the rest.
template <class Whole, class Single>
QPROXIP_INLINE void each_row(const double* columns, Offset stride, int first, int rows,
                             Offset ahead, Whole whole, Single single) {
    const auto fetch = QPROXIP_KERNEL(int i) {
        if (ahead == 0) return;
        for (int j = 0; j < kSideBySide; ++j)
            __builtin_prefetch(address_of(columns, j * stride + i + ahead), 0, 2);
    };
    int i = first;
    for (; i + kPerCacheLine <= rows; i += kPerCacheLine) {
        fetch(i);
        whole(i);
        whole(i + 4);
    }
    fetch(i);
    if (i + 4 <= rows) {
        whole(i);
        i += 4;
    }
    for (; i < rows; ++i) single(i);
}

// x(first:rows) -= A(first:rows, 0:columns) * factor
QPROXIP_INLINE void subtract_columns(const double* A, Offset stride, int first, int rows,
                                     int columns, const double* factor, double* x,
                                     Offset ahead = 0) {
    int j = 0;
    for (; j + kSideBySide <= columns; j += kSideBySide) {
        const double *a = A + j * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        const double fa = factor[j], fb = factor[j + 1], fc = factor[j + 2], fd = factor[j + 3];
        const auto whole = QPROXIP_KERNEL(int i) {
            lanes_at(x + i) -= lanes_at(a + i) * fa + lanes_at(b + i) * fb + lanes_at(c + i) * fc +
                               lanes_at(d + i) * fd;
        };
        const auto single = QPROXIP_KERNEL(int i) {
            x[i] -= a[i] * fa + b[i] * fb + c[i] * fc + d[i] * fd;
        };
        each_row(a, stride, first, rows, ahead, whole, single);
    }
    for (; j < columns; ++j) {
        const double* a = A + j * stride;
        const double fa = factor[j];
        for (int i = first; ahead != 0 && i < rows; i += kPerCacheLine)
            __builtin_prefetch(address_of(a, i + ahead), 0, 2);
#pragma omp simd
        for (int i = first; i < rows; ++i) x[i] -= a[i] * fa;
    }
}

// result -= A(first:rows, 0:columns)' * x(first:rows)
QPROXIP_INLINE void subtract_dots(const double* A, Offset stride, int first, int rows, int columns,
                                  const double* x, double* result, Offset ahead = 0) {
    int j = 0;
    for (; j + kSideBySide <= columns; j += kSideBySide) {
        const double* a = A + j * stride;
        Lanes sum[kSideBySide] = {};
        double rest[kSideBySide] = {};
        const auto whole = QPROXIP_KERNEL(int i) {
#pragma GCC unroll 4
            for (int k = 0; k < kSideBySide; ++k)
                sum[k] += lanes_at(a + k * stride + i) * lanes_at(x + i);
        };
        const auto single = QPROXIP_KERNEL(int i) {
#pragma GCC unroll 4
            for (int k = 0; k < kSideBySide; ++k) rest[k] += a[k * stride + i] * x[i];
        };
        each_row(a, stride, first, rows, ahead, whole, single);
#pragma GCC unroll 4
        for (int k = 0; k < kSideBySide; ++k)
            result[j + k] -= (sum[k][0] + sum[k][2]) + (sum[k][1] + sum[k][3]) + rest[k];
    }
    for (; j < columns; ++j) {
        const double* a = A + j * stride;
        for (int i = first; ahead != 0 && i < rows; i += kPerCacheLine)
            __builtin_prefetch(address_of(a, i + ahead), 0, 2);
        result[j] -= dot(a + first, x + first, rows - first);
    }
}

// The panel's share of x <- inverse(L) x, with x in the panel's own row numbering.
QPROXIP_INLINE void solve_forward(const double* panel, Offset stride, int rows, int columns,
                                  double* x, Offset ahead = 0) {
    for (int first = 0; first < columns; first += kSideBySide) {
        const int end = std::min(first + kSideBySide, columns);
        for (int j = first; j < end; ++j)
            for (int i = j + 1; i < end; ++i) x[i] -= panel[i + j * stride] * x[j];
        subtract_columns(panel + first * stride, stride, end, rows, end - first, x + first, x,
                         ahead);
    }
}

// The panel's share of x <- inverse(L') x.
QPROXIP_INLINE void solve_backward(const double* panel, Offset stride, int rows, int columns,
                                   double* x, Offset ahead = 0) {
    for (int end = columns; end > 0; end -= kSideBySide) {
        const int first = std::max(end - kSideBySide, 0);
        subtract_dots(panel + first * stride, stride, end, rows, end - first, x, x + first, ahead);
        for (int j = end - 1; j >= first; --j)
            for (int i = j + 1; i < end; ++i) x[j] -= panel[i + j * stride] * x[i];
    }
}

}  // namespace qproxip
