#include "interior/recentring.hpp"

namespace qproxip {

// With w the usual ratio of a slack to its multiplier, s - w z stays as it is. So the smaller of
// the two does most of the moving, and a limit that was active still is.
void lift_products(State& state, double least) {
    Vector& s = state.iterate.s;
    Vector& z = state.iterate.z;
    double log_ratios = 0;
    for (int k = 0; k < length(s); ++k) log_ratios += std::log(s[k] / z[k]);
    const double w = std::exp(log_ratios / std::max(length(s), 1));
    for (int k = 0; k < length(s); ++k) {
        if (s[k] * z[k] >= least) continue;
        const Pair lifted = with_product({s[k], z[k]}, w, least);
        s[k] = lifted.s;
        z[k] = lifted.z;
    }
}

}  // namespace qproxip
