#include "linalg/panel.hpp"

#include "linalg/blas.hpp"

namespace qproxip {
namespace {

// BLAS packs its operands, which only pays for large products. Smaller ones use the tiles below.
constexpr double kSmallestBlasWork = 3e5;
constexpr int kSmallestBlasSide = 32;
constexpr int kUnblockedWidth = 4;

struct Product {
    int depth;
    const double* A;
    Offset A_stride;
    const double* B;
    Offset B_stride;
    bool accumulate;
    double* C;
    Offset C_stride;
};

// A block of 4 * Packs rows and Columns columns, held in registers. Its first `done` rows are
// not stored, so that a last block may overlap the one before it.
template <int Packs, int Columns>
QPROXIP_INLINE void tile(const Product& p, int row, int column, int done = 0) {
    Lanes sum[Columns][Packs] = {};
    const double *a = p.A + row, *b = p.B + column;
    for (int k = 0; k < p.depth; ++k, a += p.A_stride, b += p.B_stride)
        for (int j = 0; j < Columns; ++j)
            for (int i = 0; i < Packs; ++i)
                sum[j][i] -= *reinterpret_cast<const Lanes*>(a + 4 * i) * b[j];
    for (int j = 0; j < Columns; ++j) {
        double* c = p.C + row + (column + j) * p.C_stride;
        if (done > 0) {
            for (int i = done; i < 4; ++i) c[i] = sum[j][0][i] + (p.accumulate ? c[i] : 0);
            continue;
        }
        for (int i = 0; i < Packs; ++i) {
            Lanes* target = reinterpret_cast<Lanes*>(c + 4 * i);
            if (p.accumulate) sum[j][i] += *target;
            *target = sum[j][i];
        }
    }
}

template <int Columns>
QPROXIP_INLINE void strip(const Product& p, int rows, int column) {
    int row = column;
    for (; row + 12 <= rows; row += 12) tile<3, Columns>(p, row, column);
    if (row + 8 <= rows) {
        tile<2, Columns>(p, row, column);
        row += 8;
    }
    if (row + 4 <= rows) {
        tile<1, Columns>(p, row, column);
        row += 4;
    }
    if (row == rows) return;
    if (rows >= 4) return tile<1, Columns>(p, rows - 4, column, row + 4 - rows);
    for (int j = column; j < column + Columns; ++j) {
        for (int i = row; i < rows; ++i) {
            double sum = p.accumulate ? p.C[i + j * p.C_stride] : 0;
            for (int k = 0; k < p.depth; ++k)
                sum -= p.A[i + k * p.A_stride] * p.B[j + k * p.B_stride];
            p.C[i + j * p.C_stride] = sum;
        }
    }
}

QPROXIP_SIMD void subtract_lower_product(const Product& product, int rows, int columns) {
    const Product p = product;
    int column = 0;
    for (; column + 4 <= columns; column += 4) strip<4>(p, rows, column);
    if (column + 2 <= columns) {
        strip<2>(p, rows, column);
        column += 2;
    }
    if (column < columns) strip<1>(p, rows, column);
}

QPROXIP_SIMD void scale_columns(int rows, int columns, const double* L, Offset stride,
                                const double* D, double* scaled) {
    for (Offset k = 0; k < columns; ++k) {
#pragma omp simd
        for (int i = 0; i < rows; ++i) scaled[i + k * rows] = L[i + k * stride] * D[k];
    }
}

QPROXIP_SIMD int factor_unblocked(double* panel, Offset stride, int rows, int columns,
                                  Pivots pivots) {
    int dropped = 0;
    for (int j = 0; j < columns; ++j) {
        double* column = panel + j * stride;
        double factor[kUnblockedWidth];
        for (int k = 0; k < j; ++k) factor[k] = panel[j + k * stride] * pivots.value[k];
        subtract_columns(panel, stride, j, rows, j, factor, column);
        pivots.value[j] = column[j];
        const double inverse = pivots.inverse[j] = invert_pivot(column[j], pivots.sign[j], dropped);
#pragma omp simd
        for (int i = j + 1; i < rows; ++i) column[i] *= inverse;
    }
    return dropped;
}

}  // namespace

void subtract_outer(int rows, int columns, int depth, const double* L, int L_stride,
                    const double* D, bool accumulate, double* C, int C_stride, double* scratch,
                    int threads) {
    scale_columns(columns, depth, L, L_stride, D, scratch);
    if (columns >= kSmallestBlasSide && rows >= 2 * columns &&
        static_cast<double>(rows) * columns * depth >= kSmallestBlasWork) {
        blas::subtract_product(rows, columns, depth, L, L_stride, scratch, columns, accumulate, C,
                               C_stride, threads);
    } else {
        subtract_lower_product({depth, L, L_stride, scratch, columns, accumulate, C, C_stride},
                               rows, columns);
    }
}

int factor_panel(double* panel, int stride, int rows, int columns, Pivots pivots, double* scratch,
                 int threads) {
    if (columns <= kUnblockedWidth) return factor_unblocked(panel, stride, rows, columns, pivots);
    const int left = (columns + 7) / 8 * 4;
    double* right = panel + left + static_cast<Offset>(left) * stride;
    const int dropped = factor_panel(panel, stride, rows, left, pivots, scratch, threads);
    subtract_outer(rows - left, columns - left, left, panel + left, stride, pivots.value, true,
                   right, stride, scratch, threads);
    return dropped + factor_panel(right, stride, rows - left, columns - left, pivots + left,
                                  scratch, threads);
}

}  // namespace qproxip
