#include "linalg/simplicial.hpp"

#include "linalg/panel.hpp"

namespace qproxip {
namespace {

// Calls `kernel` with the common counts as constants, so that its loops unroll.
template <class Kernel>
QPROXIP_INLINE void with_count(int count, Kernel kernel) {
    switch (count) {
        case 1:
            return kernel(std::integral_constant<int, 1>{});
        case 2:
            return kernel(std::integral_constant<int, 2>{});
        case 3:
            return kernel(std::integral_constant<int, 3>{});
        case 4:
            return kernel(std::integral_constant<int, 4>{});
        case 5:
            return kernel(std::integral_constant<int, 5>{});
        case 6:
            return kernel(std::integral_constant<int, 6>{});
        default:
            return kernel(count);
    }
}

// The processor's own prefetching stops at the end of every page. `ahead` counts slots.
QPROXIP_INLINE void prefetch(const double* column, const int* row, int count, int ahead,
                             ThinColumns::Scattered& wanted) {
    __builtin_prefetch(wanted.values + *wanted.index++, 0, 2);
    for (int a = 0; a <= count; a += kPerCacheLine) {
        __builtin_prefetch(address_of(column, ahead + a));
        __builtin_prefetch(address_of(row, ahead + a));
    }
}
constexpr int kAhead = 256;
constexpr int kBlocksInCache = 3;

// Scales a column whose pivot is inverted, and updates the later ones. Returns the next target.
template <int Count>
QPROXIP_INLINE const Depth* eliminate(std::integral_constant<int, Count>, double* column,
                                      const int* row, const Depth* target, const Offset* pivot_slot,
                                      double* L) {
    const double inverse = column[0];
    double entry[Count];
    for (int a = 0; a < Count; ++a) entry[a] = column[a + 1];
#pragma GCC unroll 6
    for (int b = 0; b < Count; ++b) {
        double* updated = L + pivot_slot[row[b]];
        const double scaled = column[b + 1] = entry[b] * inverse;
        updated[0] -= entry[b] * scaled;
#pragma GCC unroll 6
        for (int a = b + 1; a < Count; ++a) updated[*target++] -= entry[a] * scaled;
    }
    return target;
}

// Two later columns at a time, which halves the loads of the entries and the loops' overhead.
QPROXIP_INLINE const Depth* eliminate(int count, double* column, const int* row,
                                      const Depth* target, const Offset* pivot_slot, double* L) {
    const double inverse = column[0];
    int b = 1;
    for (; b < count; b += 2) {
        double *first = L + pivot_slot[row[b - 1]], *second = L + pivot_slot[row[b]];
        const double upper = column[b], lower = column[b + 1];
        const double first_scaled = column[b] = upper * inverse;
        const double second_scaled = column[b + 1] = lower * inverse;
        first[0] -= upper * first_scaled;
        first[*target++] -= lower * first_scaled;
        second[0] -= lower * second_scaled;
        const int below = count - b - 1;
        const double* entry = column + b + 2;
#pragma GCC unroll 2
        for (int a = 0; a < below; ++a) {
            const double value = entry[a];
            first[target[a]] -= value * first_scaled;
            second[target[below + a]] -= value * second_scaled;
        }
        target += 2 * below;
    }
    if (b == count) {
        const double last = column[b];
        column[b] = last * inverse;
        L[pivot_slot[row[b - 1]]] -= last * column[b];
    }
    return target;
}

}  // namespace

QPROXIP_SIMD int ThinColumns::factor(int block, double* L, const Offset* pivot_slot,
                                     const int* order, int positive) const {
    double* column = L + blocks[block].slot;
    const int* row = rows.data() + blocks[block].entry();
    const int* unknown = order + blocks[block].column;
    const Depth* target = targets.data() + blocks[block].target;
    int dropped = 0;
    for (int g = blocks[block].group; g < blocks[block + 1].group; ++g) {
        const Group group = groups[g];
        with_count(
            group.count, QPROXIP_KERNEL(auto count) {
                for (int j = 0; j < group.columns; ++j, column += count + 1, row += count) {
                    column[0] = invert_pivot(column[0], *unknown++ < positive ? 1 : -1, dropped);
                    target = eliminate(count, column, row, target, pivot_slot, L);
                }
            });
    }
    return dropped;
}

QPROXIP_SIMD void ThinColumns::solve_forward(int block, const double* L, double* x,
                                             Scattered wanted) const {
    const double* column = L + blocks[block].slot;
    const int* row = rows.data() + blocks[block].entry();
    const bool beyond_cache = count_blocks() > kBlocksInCache;
    const double* own = x + blocks[block].column;
    for (int g = blocks[block].group; g < blocks[block + 1].group; ++g) {
        const Group group = groups[g];
        with_count(
            group.count, QPROXIP_KERNEL(auto count) {
                for (int j = 0; j < group.columns; ++j, column += count + 1, row += count) {
                    if (beyond_cache) prefetch(column, row, count, kAhead, wanted);
                    const double known = *own++;
                    for (int a = 0; a < count; ++a) x[row[a]] -= column[a + 1] * known;
                }
            });
    }
}

QPROXIP_SIMD void ThinColumns::solve_backward(int block, const double* L, double* x,
                                              Scattered wanted) const {
    const double* column = L + blocks[block + 1].slot;
    const int* row = rows.data() + blocks[block + 1].entry();
    const bool beyond_cache = count_blocks() > kBlocksInCache;
    double* own = x + blocks[block + 1].column;
    for (int g = blocks[block + 1].group - 1; g >= blocks[block].group; --g) {
        const Group group = groups[g];
        with_count(
            group.count, QPROXIP_KERNEL(auto count) {
                for (int j = 0; j < group.columns; ++j) {
                    column -= count + 1;
                    row -= count;
                    --own;
                    if (beyond_cache) prefetch(column, row, count, -kAhead, wanted);
                    // The nearest row was solved last, so it is used last.
                    double sum = *own * column[0];
                    for (int a = count; a > 0; --a) sum -= column[a] * x[row[a - 1]];
                    *own = sum;
                }
            });
    }
}

}  // namespace qproxip
