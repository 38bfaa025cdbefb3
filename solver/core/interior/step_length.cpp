#include "interior/step_length.hpp"

namespace qproxip {
namespace {

constexpr double kBlockingShare = 0.01;
constexpr double kWidestMargin = 0.1;
constexpr double kNarrowestMargin = 1e-6;
// A slow run keeps further from the boundary. These were tuned on generated years and on the
// planning models.
constexpr double kSlowBlockingFactor = 12;
constexpr double kSlowWidestMargin = 0.25;

QPROXIP_SIMD double sum_products(const Section& section, const Iterate& at, const Iterate& step,
                                 double primal, double dual) {
    const double *s = at.s.data(), *z = at.z.data(), *ds = step.s.data(), *dz = step.z.data();
    const int end = section.end_limit;
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int k = section.first_limit; k < end; ++k)
        sum += (s[k] + primal * ds[k]) * (z[k] + dual * dz[k]);
    return sum;
}

// The first limit whose entry of `values` is zero after a step of length `reach`, or else the last.
int blocking_limit(const State& state, const Vector& values, const Vector& step, double reach) {
    const double just_beyond = reach * (1 + 1e-12);
    const int last = state.limits.count() - 1;
    std::atomic<int> found{last};
    state.sections.each([&](const Section& section) {
        if (found.load(std::memory_order_relaxed) < section.first_limit) return;
        int k = section.first_limit;
        while (k < section.end_limit && values[k] + just_beyond * step[k] > 0) ++k;
        if (k == section.end_limit) return;
        for (int known = found; k < known && !found.compare_exchange_weak(known, k);) continue;
    });
    return found;
}

}  // namespace

double mean_product(const State& state, const Iterate& step, double primal, double dual) {
    const auto sum_of = [&](const Section& section) {
        return sum_products(section, state.iterate, step, primal, dual);
    };
    return state.sections.reduce(sum_of, std::plus()) / std::max(state.limits.count(), 1);
}

Lengths lengths_inside(const State& state, const Direction& direction, double slowness,
                       double caution) {
    const Iterate &at = state.iterate, &step = direction.step;
    const Lengths full = full_lengths(direction);
    const double widest = blend(kWidestMargin, kSlowWidestMargin, slowness);
    const double kept = kBlockingShare * blend(1, kSlowBlockingFactor, slowness) * caution *
                        mean_product(state, step, full.primal, full.dual);
    const auto shorten = [&](const Vector& v, const Vector& dv, double reach, const Vector& other,
                             const Vector& other_step, double other_length) {
        if (reach * (1 - widest) >= 1) return 1.0;
        const int k = blocking_limit(state, v, dv, reach);
        const double product = v[k] * (other[k] + other_length * other_step[k]);
        const double margin = product > 0 ? smaller(kept / product, widest) : widest;
        return smaller(reach * (1 - larger(margin, kNarrowestMargin)), 1);
    };
    return {shorten(at.s, step.s, direction.primal_reach, at.z, step.z, full.dual),
            shorten(at.z, step.z, direction.dual_reach, at.s, step.s, full.primal)};
}

}  // namespace qproxip
