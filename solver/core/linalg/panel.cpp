#include "linalg/panel.hpp"

namespace qproxip {
namespace {

constexpr int kUnblockedWidth = 4;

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

int factor_panel(double* panel, Offset stride, int rows, int columns, Pivots pivots,
                 double* scratch) {
    if (columns <= kUnblockedWidth) return factor_unblocked(panel, stride, rows, columns, pivots);
    const int left = (columns + 7) / 8 * 4;
    double* right = panel + left + left * stride;
    const int dropped = factor_panel(panel, stride, rows, left, pivots, scratch);
    subtract_outer({rows - left, columns - left, left, panel + left, stride, pivots.value},
                   {right, stride}, scratch);
    return dropped +
           factor_panel(right, stride, rows - left, columns - left, pivots + left, scratch);
}

}  // namespace qproxip
