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

Sparse padded(const Sparse& matrix, const Sparse& pattern) {
    const Offset most = Offset{matrix.nonzeros()} + pattern.nonzeros();
    Sparse both{matrix.rows, matrix.columns, Indices(matrix.columns + 1), Indices(most),
                Vector(most)};
    int count = 0;
    for (int j = 0; j < matrix.columns; ++j) {
        int p = matrix.start[j], r = pattern.start[j];
        for (const int end = matrix.start[j + 1], other_end = pattern.start[j + 1];
             p < end || r < other_end; ++count) {
            const int own = p < end ? matrix.index[p] : matrix.rows;
            const int other = r < other_end ? pattern.index[r] : matrix.rows;
            both.index[count] = std::min(own, other);
            if (own <= other) both.value[count] = matrix.value[p++];
            r += other <= own;
        }
        both.start[j + 1] = count;
    }
    both.index.resize(count);
    both.value.resize(count);
    return both;
}

template <bool Sized>
QPROXIP_INLINE void add_column(const int* index, const double* value, int count, double by,
                               double* sum, double* size) {
    for (int p = 0; p < count;) {
        // Neighbouring rows go four at a time, which makes a dense matrix nearly as quick as BLAS.
        for (; p + 4 <= count && index[p + 3] - index[p] == 3; p += 4) {
            const Lanes terms = *reinterpret_cast<const Lanes*>(value + p) * by;
            *reinterpret_cast<Lanes*>(sum + index[p]) += terms;
            if (Sized) *reinterpret_cast<Lanes*>(size + index[p]) += terms < 0 ? -terms : terms;
        }
        if (p == count) return;
        sum[index[p]] += value[p] * by;
        if (Sized) size[index[p]] += std::abs(value[p] * by);
        ++p;
    }
}

// Four columns of a full matrix, with one pass over the sums.
template <bool Sized>
QPROXIP_INLINE void add_four(const double* a, Offset rows, const double* by, double* sum,
                             double* size) {
    const double *b = a + rows, *c = b + rows, *d = c + rows;
    const double fa = by[0], fb = by[1], fc = by[2], fd = by[3];
#pragma omp simd
    for (int i = 0; i < rows; ++i) {
        const double ta = a[i] * fa, tb = b[i] * fb, tc = c[i] * fc, td = d[i] * fd;
        sum[i] = sum[i] + ta + tb + tc + td;
        if (Sized) size[i] += std::abs(ta) + std::abs(tb) + std::abs(tc) + std::abs(td);
    }
}

QPROXIP_SIMD void add_columns(const Sparse& matrix, int first, int count, const double* by,
                              double* sum, double* size) {
    const int *start = matrix.start.data() + first, *index = matrix.index.data();
    const double* value = matrix.value.data();
    int j = 0;
    for (const bool full = matrix.is_full(); full && j + 4 <= count; j += 4)
        size ? add_four<true>(value + start[j], matrix.rows, by + j, sum, size)
             : add_four<false>(value + start[j], matrix.rows, by + j, sum, size);
    for (; j < count; ++j) {
        const int p = start[j], entries = start[j + 1] - p;
        if (by[j] == 0) continue;
        size ? add_column<true>(index + p, value + p, entries, by[j], sum, size)
             : add_column<false>(index + p, value + p, entries, by[j], sum, size);
    }
}

}  // namespace qproxip
