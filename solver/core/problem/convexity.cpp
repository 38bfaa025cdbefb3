#include "problem/convexity.hpp"

namespace qproxip {
namespace {

// Data printed to a few digits leaves eigenvalues near -1e-5; from -1e-4 down, P is indefinite.
constexpr double kEigenvalueSlack = 5e-5;
// Relative to the largest diagonal entry: what computing P can leave in a row that should be zero.
constexpr double kNoise = 8 * kRoundoff;

// Whether no eigenvalue lies below `least`.
bool curves_by(double least, const Sparse& P, const Settings& settings, Team& team,
               Watchdog& watchdog) {
    const int n = P.columns;
    Vector diagonal(n), off_diagonal(n);
    for (int j = 0; j < n; ++j) {
        double sum = 0;
        for (int p = P.start[j]; p < P.start[j + 1]; ++p) {
            if (P.index[p] == j)
                diagonal[j] = P.value[p];
            else
                sum += std::abs(P.value[p]);
        }
        off_diagonal[j] = sum;
    }
    const double noise = kNoise * max_norm(diagonal);
    bool dominant = true;
    for (int j = 0; j < n; ++j) {
        if (diagonal[j] < -noise) return false;
        diagonal[j] += diagonal[j] > 0 ? -least * diagonal[j] : least < 0 ? noise : 0;
        dominant &= diagonal[j] >= off_diagonal[j];
    }
    if (dominant) return true;

    // Only the coupled variables need a factorisation.
    Sparse upper{0, 0, {0}, {}, {}};
    Indices position(n);
    Vector coupled_diagonal;
    upper.index.reserve(P.nonzeros() / 2);
    upper.value.reserve(P.nonzeros() / 2);
    for (int j = 0; j < n; ++j) {
        if (off_diagonal[j] == 0) continue;
        position[j] = upper.columns++;
        coupled_diagonal.push_back(diagonal[j]);
        for (int p = P.start[j]; p < P.start[j + 1] && P.index[p] < j; ++p) {
            upper.index.push_back(position[P.index[p]]);
            upper.value.push_back(P.value[p]);
        }
        upper.start.push_back(length(upper.index));
    }
    upper.rows = upper.columns;
    const auto factorizer = make_factorizer(upper, upper.columns, settings, team, watchdog);
    factorizer->load(upper);
    return factorizer->factor(coupled_diagonal, watchdog) == 0;
}

}  // namespace

Convexity convexity_of(const Sparse& P, const Settings& settings, Team& team, Watchdog& watchdog) {
    if (curves_by(-kEigenvalueRounding, P, settings, team, watchdog)) return Convexity::to_rounding;
    if (curves_by(-kEigenvalueSlack, P, settings, team, watchdog)) return Convexity::nearly;
    return Convexity::none;
}

bool is_definite(const Sparse& P, const Settings& settings, Team& team, Watchdog& watchdog) {
    return curves_by(kEigenvalueRounding, P, settings, team, watchdog);
}

}  // namespace qproxip
