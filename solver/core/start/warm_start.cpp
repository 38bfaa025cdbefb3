#include "start/warm_start.hpp"

#include "start/cold_start.hpp"

namespace qproxip {
namespace {

// The room that a pair gets, as a share of the point's error.
constexpr double kRoom = 0.3;
// Neither that error nor the multipliers count as smaller than this, nor x than that of its limits.
constexpr double kLeastError = 1e-6;
constexpr double kLeastMultiplier = 1e-6;
constexpr double kLeastShareOfLimits = 1e-3;
// A warm start that is this many times further off than the data is large is worse than none.
constexpr double kPoorStart = 100;

}  // namespace

// The point's relative error decides how far inside it goes: a pair that is small on both sides
// gets that much room, and every other pair gets at least the same product.
bool move_inside(State& state) {
    const Progress& now = state.progress;
    const double size = forced_size(state);
    if (!(now.primal <= kPoorStart * size && now.dual <= kPoorStart * kPoorStart * size))
        return false;
    const double x = larger(now.primal_size, kLeastShareOfLimits * size);
    const double y =
        std::max({now.dual_size, now.dual, max_norm(state.model->q), kLeastMultiplier});
    const double error =
        std::max({now.primal / x, now.dual / y, std::sqrt(now.mu / (x * y)), kLeastError});
    const double room = kRoom * smaller(error, 1);
    const double least_s = room * larger(x, now.primal);
    const double least_z = room * y;
    const double mu = least_s * least_z;
    for (int k = 0; k < state.limits.count(); ++k) {
        double& s = state.iterate.s[k];
        double& z = state.iterate.z[k];
        if (s * least_z > z * least_s) {
            s = larger(s, least_s);
            z = larger(z, mu / s);
        } else {
            z = larger(z, least_z);
            s = larger(s, mu / z);
        }
    }
    return true;
}

}  // namespace qproxip
