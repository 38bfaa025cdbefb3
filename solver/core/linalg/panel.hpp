// Dense column-major kernels shared by the dense and the supernodal factoriser.
//
// A panel is a tall block of L: a unit lower triangle with a rectangle below it.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip {

// Wider dense blocks are cut into panels of this many columns.
constexpr int kPanelWidth = 128;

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

// C -= L D L(0:columns, :)', or C = minus that product unless `accumulate`. L has `depth`
// columns. Entries above the diagonal of C are left undefined. Needs columns * depth of scratch.
void subtract_outer(int rows, int columns, int depth, const double* L, int L_stride,
                    const double* D, bool accumulate, double* C, int C_stride, double* scratch,
                    int threads);

// Overwrites the panel with its part of L. Returns the number of dropped pivots.
int factor_panel(double* panel, int stride, int rows, int columns, Pivots pivots, double* scratch,
                 int threads);

// x(first:rows) -= A(first:rows, 0:columns) * factor
QPROXIP_INLINE void subtract_columns(const double* A, Offset stride, int first, int rows,
                                     int columns, const double* factor, double* x) {
    int j = 0;
    for (; j + 4 <= columns; j += 4) {
        const double *a = A + j * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        const double fa = factor[j], fb = factor[j + 1], fc = factor[j + 2], fd = factor[j + 3];
#pragma omp simd
        for (int i = first; i < rows; ++i) x[i] -= a[i] * fa + b[i] * fb + c[i] * fc + d[i] * fd;
    }
    for (; j < columns; ++j) {
        const double* a = A + j * stride;
        const double fa = factor[j];
#pragma omp simd
        for (int i = first; i < rows; ++i) x[i] -= a[i] * fa;
    }
}

// result -= A(first:rows, 0:columns)' * x(first:rows)
QPROXIP_INLINE void subtract_dots(const double* A, Offset stride, int first, int rows, int columns,
                                  const double* x, double* result) {
    int j = 0;
    for (; j + 4 <= columns; j += 4) {
        const double *a = A + j * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        double sa = 0, sb = 0, sc = 0, sd = 0;
#pragma omp simd reduction(+ : sa, sb, sc, sd)
        for (int i = first; i < rows; ++i) {
            sa += a[i] * x[i];
            sb += b[i] * x[i];
            sc += c[i] * x[i];
            sd += d[i] * x[i];
        }
        result[j] -= sa;
        result[j + 1] -= sb;
        result[j + 2] -= sc;
        result[j + 3] -= sd;
    }
    for (; j < columns; ++j) result[j] -= dot(A + j * stride + first, x + first, rows - first);
}

// The panel's share of x <- inverse(L) x, with x in the panel's own row numbering.
QPROXIP_INLINE void solve_forward(const double* panel, Offset stride, int rows, int columns,
                                  double* x) {
    for (int first = 0; first < columns; first += 4) {
        const int end = std::min(first + 4, columns);
        for (int j = first; j < end; ++j)
            for (int i = j + 1; i < end; ++i) x[i] -= panel[i + j * stride] * x[j];
        subtract_columns(panel + first * stride, stride, end, rows, end - first, x + first, x);
    }
}

// The panel's share of x <- inverse(L') x.
QPROXIP_INLINE void solve_backward(const double* panel, Offset stride, int rows, int columns,
                                   double* x) {
    for (int end = columns; end > 0; end -= 4) {
        const int first = std::max(end - 4, 0);
        subtract_dots(panel + first * stride, stride, end, rows, end - first, x, x + first);
        for (int j = end - 1; j >= first; --j)
            for (int i = j + 1; i < end; ++i) x[j] -= panel[i + j * stride] * x[i];
    }
}

}  // namespace qproxip
