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

#define QPROXIP_KERNEL(count) [&](auto count) __attribute__((always_inline))

}  // namespace

QPROXIP_SIMD int ThinColumns::factor(double* L, int positive) {
    double* column = L;
    const int* row = rows.data();
    const Slot* target = targets.data();
    int dropped = 0;
    for (const Group group : groups) {
        with_count(
            group.count, QPROXIP_KERNEL(count) {
                double few[6];
                double* __restrict entry =
                    std::is_same_v<decltype(count), int> ? scratch.data() : few;
                for (int j = 0; j < group.columns; ++j, column += count + 1, row += count + 1) {
                    const double inverse =
                        invert_pivot(column[0], row[0] < positive ? 1 : -1, dropped);
                    column[0] = inverse;
                    for (int a = 0; a < count; ++a) {
                        entry[a] = column[a + 1];
                        const double scaled = column[a + 1] = entry[a] * inverse;
#pragma GCC unroll 4
                        for (int b = 0; b <= a; ++b) L[target[b]] -= entry[b] * scaled;
                        target += a + 1;
                    }
                }
            });
    }
    return dropped;
}

QPROXIP_SIMD void ThinColumns::solve_forward(const double* column, double* x) const {
    const int* row = rows.data();
    for (const Group group : groups) {
        with_count(
            group.count, QPROXIP_KERNEL(count) {
                for (int j = 0; j < group.columns; ++j, column += count + 1, row += count + 1) {
                    const double known = x[row[0]];
                    for (int a = 1; a <= count; ++a) x[row[a]] -= column[a] * known;
                }
            });
    }
}

QPROXIP_SIMD void ThinColumns::solve_backward(const double* L, double* x) const {
    const double* column = L + rows.size();
    const int* row = rows.data() + rows.size();
    for (auto group = groups.rbegin(); group != groups.rend(); ++group) {
        with_count(
            group->count, QPROXIP_KERNEL(count) {
                for (int j = 0; j < group->columns; ++j) {
                    column -= count + 1;
                    row -= count + 1;
                    // The nearest row was solved last, so it is used last.
                    double sum = x[row[0]] * column[0];
                    for (int a = count; a > 0; --a) sum -= column[a] * x[row[a]];
                    x[row[0]] = sum;
                }
            });
    }
}

}  // namespace qproxip
