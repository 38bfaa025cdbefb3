// LDL' without pivoting of a symmetric quasi-definite matrix whose diagonal keeps changing.
#pragma once

#include <functional>
#include <memory>
#include <string>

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
};

// A factor that is chosen, but not yet allocated.
struct FactorPlan {
    const char* kind;
    double numbers;
    double bytes;
    double working_bytes;  // beside the factor, for its vectors and for the matrix's entries
    std::string ordering_failure;  // why it could not be dissected, where that would have paid
};

// Sees the plan first, and may refuse it by throwing. Without one, the factor alone must fit.
using Approval = std::function<void(const FactorPlan&)>;

// Chooses and allocates a factoriser. The first `positive` pivots are positive and the others
// negative; `upper` has no entry between two negative ones.
std::unique_ptr<Factorizer> make_factorizer(const Sparse& upper, int positive,
                                            const Settings& settings, Team& team,
                                            Watchdog& watchdog, const Approval& approve = nullptr);

}  // namespace qproxip
