#include "linalg/sparse.hpp"

namespace qproxip {

Sparse transpose(const Sparse& matrix) {
    Sparse result{matrix.columns, matrix.rows, Indices(matrix.rows + 1), Indices(matrix.nonzeros()),
                  Vector(matrix.nonzeros())};
    for (int i : matrix.index) ++result.start[i + 1];
    accumulate(result.start);
    Indices next = result.start;
    for (int j = 0; j < matrix.columns; ++j) {
        for (int p = matrix.start[j], end = matrix.start[j + 1]; p < end; ++p) {
            const int slot = next[matrix.index[p]]++;
            result.index[slot] = j;
            result.value[slot] = matrix.value[p];
        }
    }
    return result;
}

Vector multiply(const Sparse& matrix, const Vector& x) {
    Vector product(matrix.rows);
    for (int j = 0; j < matrix.columns; ++j) {
        const double factor = x[j];
        for (int p = matrix.start[j]; p < matrix.start[j + 1]; ++p)
            product[matrix.index[p]] += matrix.value[p] * factor;
    }
    return product;
}

Vector multiply_transposed(const Sparse& matrix, const Vector& x) {
    Vector product(matrix.columns);
    for (int j = 0; j < matrix.columns; ++j) {
        double sum = 0;
        for (int p = matrix.start[j]; p < matrix.start[j + 1]; ++p)
            sum += matrix.value[p] * x[matrix.index[p]];
        product[j] = sum;
    }
    return product;
}

void raise_to_row_norms(const Sparse& matrix, Vector& norms) {
    for (int p = 0; p < matrix.nonzeros(); ++p)
        norms[matrix.index[p]] = larger(norms[matrix.index[p]], std::abs(matrix.value[p]));
}

}  // namespace qproxip
