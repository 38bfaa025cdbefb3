// Compressed sparse columns.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip {

struct Sparse {
    int rows = 0;
    int columns = 0;
    Indices start;
    Indices index;
    Vector value;

    int nonzeros() const { return start.empty() ? 0 : start.back(); }
    bool is_full() const { return nonzeros() == Offset{rows} * columns; }
    bool same_pattern(const Sparse& other) const {
        return rows == other.rows && start == other.start && index == other.index;
    }
};

// The result has sorted indices whether or not the argument has.
Sparse transpose(const Sparse& matrix);

// `matrix` with zeros added wherever `pattern`, of the same size, has an entry. Both are sorted.
Sparse padded(const Sparse& matrix, const Sparse& pattern);

// Adds `count` columns from `first` on, times `by`, to `sum`, and their magnitudes to `size` unless
// that is null. The terms go in SciPy's order, so callers can reproduce our residuals bit for bit.
void add_columns(const Sparse& matrix, int first, int count, const double* by, double* sum,
                 double* size = nullptr);

// Turns counts, stored from start[1] on, into column starts.
template <class Starts>
void accumulate(Starts& start) {
    for (std::size_t j = 1; j < start.size(); ++j) start[j] += start[j - 1];
}

}  // namespace qproxip
