// Compressed sparse columns.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip {

struct Sparse {
    int rows = 0;
    int columns = 0;
    Indices start{0};
    Indices index;
    Vector value;

    int nonzeros() const { return start.back(); }
    double column_norm(int j) const {
        return max_norm(value.data() + start[j], start[j + 1] - start[j]);
    }
    bool same_pattern(const Sparse& other) const {
        return rows == other.rows && start == other.start && index == other.index;
    }
};

// The result has sorted indices whether or not the argument has.
Sparse transpose(const Sparse& matrix);

// Both add their terms in SciPy's order, so that callers can reproduce our residuals bit for bit.
Vector multiply(const Sparse& matrix, const Vector& x);
Vector multiply_transposed(const Sparse& matrix, const Vector& x);

void raise_to_row_norms(const Sparse& matrix, Vector& norms);

// Turns counts, stored from start[1] on, into column starts.
template <class Starts>
void accumulate(Starts& start) {
    for (std::size_t j = 1; j < start.size(); ++j) start[j] += start[j - 1];
}

}  // namespace qproxip
