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
QPROXIP_INLINE void prefetch(const double* column, const int* row, int count, int ahead) {
    constexpr int kPerCacheLine = 8;
    for (int a = 0; a <= count; a += kPerCacheLine) {
        __builtin_prefetch(column + ahead + a);
        __builtin_prefetch(row + ahead + a);
    }
}
constexpr int kAhead = 256;

#define QPROXIP_KERNEL(count) [&](auto count) __attribute__((always_inline))

}  // namespace

QPROXIP_SIMD int ThinColumns::factor(int block, double* L, const Slot* pivot_slot,
                                     const double* diagonal, int positive) const {
    double* column = L + blocks[block].slot;
    const int* row = rows.data() + blocks[block].slot;
    const std::uint16_t* target = targets.data() + blocks[block].target;
    int dropped = 0;
    for (int g = blocks[block].group; g < blocks[block + 1].group; ++g) {
        const Group group = groups[g];
        with_count(
            group.count, QPROXIP_KERNEL(count) {
                for (int j = 0; j < group.columns; ++j, column += count + 1, row += count + 1) {
                    double* __restrict own = column;
                    const double pivot = own[0] + diagonal[row[0]];
                    const double inverse = invert_pivot(pivot, row[0] < positive ? 1 : -1, dropped);
                    own[0] = inverse;
                    for (int b = 1; b <= count; ++b) {
                        double* __restrict updated = L + pivot_slot[row[b]];
                        const double scaled = own[b] * inverse;
                        updated[0] -= own[b] * scaled;
                        own[b] = scaled;
                        for (int a = b + 1; a <= count; ++a) updated[*target++] -= own[a] * scaled;
                    }
                }
            });
    }
    return dropped;
}

QPROXIP_SIMD void ThinColumns::solve_forward(int block, const double* L, const double* rhs,
                                             double* x) const {
    const double* column = L + blocks[block].slot;
    const int* row = rows.data() + blocks[block].slot;
    double* own = x + blocks[block].column;
    std::fill(own, x + blocks[block + 1].column, 0.0);
    for (int g = blocks[block].group; g < blocks[block + 1].group; ++g) {
        const Group group = groups[g];
        with_count(
            group.count, QPROXIP_KERNEL(count) {
                for (int j = 0; j < group.columns; ++j, column += count + 1, row += count + 1) {
                    prefetch(column, row, count, kAhead);
                    const double known = *own + rhs[row[0]];
                    *own++ = known;
                    for (int a = 1; a <= count; ++a) x[row[a]] -= column[a] * known;
                }
            });
    }
}

QPROXIP_SIMD void ThinColumns::solve_backward(int block, const double* L, double* x,
                                              double* solution) const {
    const double* column = L + blocks[block + 1].slot;
    const int* row = rows.data() + blocks[block + 1].slot;
    double* own = x + blocks[block + 1].column;
    for (int g = blocks[block + 1].group - 1; g >= blocks[block].group; --g) {
        const Group group = groups[g];
        with_count(
            group.count, QPROXIP_KERNEL(count) {
                for (int j = 0; j < group.columns; ++j) {
                    column -= count + 1;
                    row -= count + 1;
                    --own;
                    prefetch(column, row, count, -kAhead);
                    // The nearest row was solved last, so it is used last.
                    double sum = *own * column[0];
                    for (int a = count; a > 0; --a) sum -= column[a] * x[row[a]];
                    *own = sum;
                    solution[row[0]] = sum;
                }
            });
    }
}

}  // namespace qproxip
