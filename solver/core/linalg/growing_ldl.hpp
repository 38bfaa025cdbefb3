// LDL' of a small positive semidefinite matrix that gains and loses one row at a time.
#pragma once

#include "linalg/vector.hpp"

namespace qproxip {

class GrowingLdl {
   public:
    int size() const { return length(pivots_); }
    double last_pivot() const { return pivots_.back(); }
    void clear() {
        rows_.clear();
        pivots_.clear();
    }

    // `row` holds the new row up to its diagonal, and is overwritten.
    QPROXIP_INLINE void append(double* row) {
        const int n = size();
        forward(row);
        for (int j = 0; j < n; ++j) rows_.push_back(row[j] / pivots_[j]);
        pivots_.push_back(larger(row[n] - dot(row, at(n), n), 0));
    }

    // The rows below take up the lost column as a rank-one update (Gill, Golub, Murray, Saunders).
    QPROXIP_INLINE void remove(int gone) {
        double weight = pivots_[gone];
        scratch_.resize(2 * size());
        double *p = scratch_.data(), *beta = p + size();
        for (int i = gone + 1; i < size(); ++i) {
            double *from = at(i), *to = at(i - 1);
            double w = from[gone];
            std::copy_n(from, gone, to);
            for (int j = gone + 1; j < i; ++j) {
                w -= p[j] * from[j];
                to[j - 1] = from[j] + beta[j] * w;
            }
            const double pivot = pivots_[i] + weight * w * w;
            pivots_[i - 1] = pivot;
            p[i] = w;
            beta[i] = w * weight / pivot;
            weight *= pivots_[i] / pivot;
        }
        pivots_.pop_back();
        rows_.resize(at(size()) - rows_.data());
    }

    QPROXIP_INLINE void solve(double* v) {
        forward(v);
        for (int i = 0; i < size(); ++i) v[i] /= pivots_[i];
        backward(v);
    }

    // With only its last entry set, v becomes a null vector, if the last pivot is zero.
    QPROXIP_INLINE void backward(double* v) {
        for (int i = size() - 1; i > 0; --i) {
            const double *row = at(i), known = v[i];
#pragma omp simd
            for (int j = 0; j < i; ++j) v[j] -= row[j] * known;
        }
    }

   private:
    double* at(Offset row) { return rows_.data() + row * (row - 1) / 2; }
    QPROXIP_INLINE void forward(double* v) {
        for (int i = 1; i < size(); ++i) v[i] -= dot(at(i), v, i);
    }

    Vector rows_, pivots_, scratch_;
};

}  // namespace qproxip
