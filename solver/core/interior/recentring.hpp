// The way out of a deep crawl, from where the iterate is.
//
// Aiming a step at a larger mu does not help there, since that step is blocked like any other.
#pragma once

#include "interior/state.hpp"

namespace qproxip {

struct Pair {
    double s, z;
};

// The positive pair with this product for which s - w z is the same as for the given one.
QPROXIP_INLINE Pair with_product(Pair given, double w, double product) {
    const double difference = given.s - w * given.z;
    // The larger root, which has no cancellation. The two multiply to the product times w.
    const double root =
        (std::abs(difference) + std::sqrt(difference * difference + 4 * product * w)) / 2;
    const double partner = product / root;
    const double other_z = root / w;
    return {difference > 0 ? root : partner * w, difference > 0 ? partner : other_z};
}

// Moves each pair whose product is less than `least` inside, until it is that. The residuals take
// up the change, and the state must be measured again.
void lift_products(State& state, double least);

}  // namespace qproxip
