// The paper's four-block Newton system, solved through the smaller KKT system.
//
// For one limit, with r its residual and c the residual of s z = nu:
//     sign dv + ds - delta_z dz = -r,      z ds + s dz = -c.
// Eliminating ds gives  dz = W (sign dv + t),  W = 1 / (s / z + delta_z),  t = r - c / z.
// A bound therefore adds W to its variable's diagonal. The limits of a row share one KKT row,
// whose unknown dy is the sum of sign dz and whose diagonal is -1 / (the sum of W).
// A large model waits for memory and not for divisions, so W is worked out wherever it is needed.
#pragma once

#include "interior/state.hpp"

namespace qproxip {

// Stands for zero in a slack or a multiplier, which the Newton system divides by.
constexpr double kVanishing = 1e-40;

struct Deltas {
    double x, y, z;
};

// What a step is to remove. The vectors must outlive it.
struct Aim {
    const Residuals& residuals;
    const Vector& complementarity;
    double relaxation = 0;  // it aims at limits that lie so much further out
};

struct Direction {
    Iterate step;
    double primal_reach = 0, dual_reach = 0;  // the step lengths at which some s, or z, is zero
    unsigned number = 0;                      // of the solve that made it
};

class Newton {
   public:
    void set_up(const State& state, Kkt& kkt, Watchdog& watchdog);
    void allocate(Direction& direction) const;

    void factor(const Deltas& deltas);
    // Writes a section's part of the aim just before that is read, which saves a pass over memory.
    using SectionWriter = std::function<void(const Section&)>;
    // The iterate must be the one that was factored.
    void solve(const Aim& aim, Direction& direction, const SectionWriter& write = nullptr);
    // `aim` is the one that the direction was solved for.
    Kkt::Refinement refine(const Aim& aim, Kkt::Tolerance tolerance, Direction& direction);
    // Of the last solve.
    double rhs_size() const { return max_norm(rhs_); }

    double solve_cost() const;

   private:
    // The fastest relative fall of any slack, and of any multiplier.
    struct Rates {
        double primal, dual;
    };

    void form_diagonal(const Section& section);
    void fold(const Section& section, const Aim& aim);
    Rates unfold(const Section& section, const Aim& aim, Iterate& step) const;
    void fold(const Aim& aim, Direction& direction, const SectionWriter& write);
    void unfold(const Aim& aim, Direction& direction) const;

    const State* state_ = nullptr;
    Kkt* kkt_ = nullptr;
    Watchdog* watchdog_ = nullptr;
    Deltas deltas_{};
    Vector diagonal_, rhs_;
    unsigned solves_ = 0;
};

// The iterate gains (primal_length, dual_length) * step.
void move(State& state, const Iterate& step, double primal_length, double dual_length);

}  // namespace qproxip
