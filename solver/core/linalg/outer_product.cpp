#include "linalg/outer_product.hpp"

#include <type_traits>

#include "linalg/address.hpp"

namespace qproxip {
namespace {

// A tile is up to so many packs of rows high. A pack is one register.
constexpr int kPacks = 3;

// With these, a tile's sums fill three quarters of the registers.
struct Narrow {
    using Pack = Lanes;
    static constexpr int kLanes = 4;
    static constexpr int kColumns = 4;
};
struct Wide {
    using Pack = double __attribute__((vector_size(64), aligned(8), may_alias));
    static constexpr int kLanes = 8;
    static constexpr int kColumns = 8;
};

template <int Value>
using Constant = std::integral_constant<int, Value>;

QPROXIP_INLINE Offset place_of(const Target& target, int i) {
    return target.place ? target.place[i] : i;
}

// Cuts the first `columns` into strips, and calls visit(first column, width) for those that begin
// before `end`.
template <int Widest, class Visit>
QPROXIP_INLINE void each_strip(int first, int columns, int end, Visit visit) {
    for (; first + Widest <= columns && first < end; first += Widest)
        visit(first, Constant<Widest>{});
    if constexpr (Widest > 1) each_strip<Widest / 2>(first, columns, end, visit);
}

// The second factor, strip by strip, in the order that the tiles read it.
template <class Shape>
QPROXIP_INLINE void pack_scaled(const OuterProduct& p, double* packed) {
    each_strip<Shape::kColumns>(
        0, p.columns, p.columns, QPROXIP_KERNEL(int first, auto width) {
            const double* __restrict from = p.L + first;
            double* __restrict to = packed + first * p.depth;
            for (int k = 0; k < p.depth; ++k, from += p.stride, to += width) {
                const double pivot = p.D[k];
#pragma omp simd
                for (int j = 0; j < width; ++j) to[j] = from[j] * pivot;
            }
        });
}

// Subtracts the sums of the pack that begins at `row`, but for its first `done` rows.
template <class Shape, int Columns>
QPROXIP_INLINE void store(const typename Shape::Pack (&sum)[Columns], int row, int done,
                          const Target& target, double* const (&column)[Columns]) {
    using Pack = typename Shape::Pack;
    constexpr int kLast = Shape::kLanes - 1;
    const Offset first = place_of(target, row);
    if (done == 0 && place_of(target, row + kLast) == first + kLast) {
#pragma GCC unroll 8
        for (int j = 0; j < Columns; ++j) *reinterpret_cast<Pack*>(column[j] + first) -= sum[j];
        return;
    }
    double values[Columns][Shape::kLanes];
#pragma GCC unroll 8
    for (int j = 0; j < Columns; ++j) *reinterpret_cast<Pack*>(values[j]) = sum[j];
#pragma GCC unroll 1
    for (int i = done; i <= kLast; ++i) {
        const Offset place = place_of(target, row + i);
#pragma GCC unroll 8
        for (int j = 0; j < Columns; ++j) column[j][place] -= values[j][i];
    }
}

// A tile's rows of the first factor. The last pack lies `overlap` rows higher than the others
// imply.
struct Rows {
    const double* first;
    Offset stride;
    int overlap;
};

// With `Copies`, it also writes those rows side by side to `copy`, and fetches the rows below them,
// since the processor sees no stream in a walk across columns.
template <class Shape, int Packs, int Columns, bool Copies>
QPROXIP_INLINE void tile(const OuterProduct& p, Rows rows, double* copy, const double* packed,
                         const Target& target, int row, int first_column) {
    using Pack = typename Shape::Pack;
    constexpr int kLanes = Shape::kLanes;
    Pack sum[Packs][Columns] = {};
    const double* a = rows.first;
    const double* b = packed + first_column * p.depth;
    for (int k = 0; k < p.depth; ++k, a += rows.stride, b += Columns) {
        Pack values[Packs];
#pragma GCC unroll 3
        for (int i = 0; i < Packs; ++i) {
            const int shift = i * kLanes - (i == Packs - 1 ? rows.overlap : 0);
            values[i] = *reinterpret_cast<const Pack*>(a + shift);
            if (!Copies) continue;
            __builtin_prefetch(address_of(a, (Packs + i + 1) * kLanes - 1), 0, 2);
            *reinterpret_cast<Pack*>(copy + (k * Packs + i) * kLanes) = values[i];
        }
        // In the other order, the compiler runs out of registers.
#pragma GCC unroll 8
        for (int j = 0; j < Columns; ++j) {
#pragma GCC unroll 3
            for (int i = 0; i < Packs; ++i) sum[i][j] += values[i] * b[j];
        }
    }
    double* column[Columns];
#pragma GCC unroll 8
    for (int j = 0; j < Columns; ++j)
        column[j] = target.values + place_of(target, first_column + j) * target.stride;
    const int overlap = std::max(row + Packs * kLanes - p.rows, 0);
#pragma GCC unroll 3
    for (int i = 0; i < Packs; ++i) {
        const int done = i == Packs - 1 ? overlap : 0;
        store<Shape>(sum[i], row + i * kLanes - done, done, target, column);
    }
}

template <class Shape, int Packs>
QPROXIP_INLINE void tiles_of_rows(const OuterProduct& p, const double* packed, const Target& target,
                                  int row) {
    constexpr int kHeight = Packs * Shape::kLanes;
    alignas(64) double copy[kHeight * kPanelWidth];
    Rows rows{p.L + row, p.stride, std::max(row + kHeight - p.rows, 0)};
    each_strip<Shape::kColumns>(
        0, p.columns, row + kHeight, QPROXIP_KERNEL(int first, auto width) {
            if (Packs == kPacks && first == 0) {
                tile<Shape, Packs, width, true>(p, rows, copy, packed, target, row, first);
                rows = {copy, kHeight, 0};
            } else {
                tile<Shape, Packs, width, false>(p, rows, copy, packed, target, row, first);
            }
        });
}

// Needs a whole pack of rows.
template <class Shape>
QPROXIP_INLINE void subtract_tiles(const OuterProduct p, const Target target, double* scratch) {
    constexpr int kLanes = Shape::kLanes;
    pack_scaled<Shape>(p, scratch);
    int row = 0;
    for (; p.rows - row > 2 * kLanes; row += kPacks * kLanes)
        tiles_of_rows<Shape, kPacks>(p, scratch, target, row);
    if (p.rows - row > kLanes)
        tiles_of_rows<Shape, 2>(p, scratch, target, row);
    else if (p.rows > row)
        tiles_of_rows<Shape, 1>(p, scratch, target, row);
}

QPROXIP_SIMD void subtract_narrow(const OuterProduct& p, const Target& target, double* scratch) {
    subtract_tiles<Narrow>(p, target, scratch);
}

QPROXIP_AVX512 void subtract_wide(const OuterProduct& p, const Target& target, double* scratch) {
    subtract_tiles<Wide>(p, target, scratch);
}

void subtract_entries(const OuterProduct& p, const Target& target) {
    for (int j = 0; j < p.columns; ++j) {
        double* column = target.values + place_of(target, j) * target.stride;
        for (int i = j; i < p.rows; ++i) {
            double sum = 0;
            for (int k = 0; k < p.depth; ++k)
                sum += p.L[i + k * p.stride] * (p.L[j + k * p.stride] * p.D[k]);
            column[place_of(target, i)] -= sum;
        }
    }
}

const bool kHasWidePacks = has_avx512();

}  // namespace

void subtract_outer(const OuterProduct& product, const Target& target, double* scratch) {
    if (kHasWidePacks && product.rows >= 2 * Wide::kLanes)
        subtract_wide(product, target, scratch);
    else if (product.rows >= Narrow::kLanes)
        subtract_narrow(product, target, scratch);
    else
        subtract_entries(product, target);
}

}  // namespace qproxip
