// LDL' without pivoting of a symmetric quasi-definite matrix whose diagonal keeps changing.
#pragma once

#include <memory>

#include "cost_model.hpp"
#include "linalg/sparse.hpp"
#include "settings.hpp"
#include "team.hpp"
#include "watchdog.hpp"

namespace qproxip {

// A diagonal entry of this size holds its unknown at zero.
constexpr double kPinned = 1e60;

class Factorizer {
   public:
    virtual ~Factorizer() = default;

    // Takes the values of the strict upper triangle, whose pattern is the one analysed. It must
    // stay in place for as long as it is factored.
    virtual void load(const Sparse& upper) = 0;
    // Returns the number of pivots that had the wrong sign and were dropped.
    virtual int factor(const Vector& diagonal, Watchdog& watchdog) = 0;
    virtual void solve(const double* rhs, double* solution) = 0;

    Cost cost;  // of the last factor
    double bytes = 0;
    bool skips_pinned = false;
    const char* name = "";
};

// Chooses and allocates a factoriser. The first `positive` pivots are positive and the others
// negative; `upper` has no entry between two negative ones.
std::unique_ptr<Factorizer> make_factorizer(const Sparse& upper, int positive,
                                            const Settings& settings, Team& team,
                                            Watchdog& watchdog);

// Throws MemoryLimit if a factor of this size is over the limit.
void require_memory(double bytes, const Settings& settings);

}  // namespace qproxip
