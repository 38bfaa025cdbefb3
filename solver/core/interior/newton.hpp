// The paper's four-block Newton system, solved through the smaller KKT system.
//
// For one limit, with r its residual and c the residual of s z = nu:
//     sign dv + ds - delta_z dz = -r,      z ds + s dz = -c.
// Eliminating ds gives  dz = W (sign dv + t),  W = 1 / (s / z + delta_z),  t = r - c / z.
// A bound therefore adds W to its variable's diagonal. The limits of a row share one KKT row,
// whose unknown dy is the sum of sign dz and whose diagonal is -1 / (the sum of W).
#pragma once

#include "interior/state.hpp"

namespace qproxip {

// Stands for zero in a slack or a multiplier, which the Newton system divides by.
constexpr double kVanishing = 1e-40;

struct Deltas {
    double x, y, z;
};

struct Direction {
    Iterate step;
    double primal_reach = 0, dual_reach = 0;  // the step lengths at which some s, or z, is zero
    Vector rhs, t, folded;                    // kept for refinement
};

class Newton {
   public:
    void set_up(const State& state, Kkt& kkt, Watchdog& watchdog);
    void allocate(Direction& direction) const;

    void factor(const Deltas& deltas);
    void solve(const Residuals& residuals, const Vector& complementarity, Direction& direction);

    // Says how large an error in the dual and the primal equations would still be harmless.
    void allow_error(double dual, double primal);
    Kkt::Refinement refine(const Residuals& residuals, Direction& direction);

    double solve_cost() const;

   private:
    void form_diagonal();
    void fold(const Residuals& residuals, const Vector& complementarity, Direction& direction);
    void unfold(const Residuals& residuals, Direction& direction);

    const State* state_ = nullptr;
    Kkt* kkt_ = nullptr;
    Watchdog* watchdog_ = nullptr;
    Deltas deltas_{};
    Vector W_, inverse_s_, inverse_z_, diagonal_, change_, error_weight_;
};

// iterate += (primal_length, dual_length) * step
void move(Iterate& iterate, const Iterate& step, int variables, double primal_length,
          double dual_length);

}  // namespace qproxip
