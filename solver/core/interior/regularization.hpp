// Chooses the deltas of the predictor-corrector method.
//
// A delta leaves delta * step in the next residual, so it must fall as the residuals do. Without
// pivoting, though, LDL' loses its accuracy once delta_x * delta_y nears machine precision. So each
// delta stays as large as is harmless, and a failed solve sets a floor under their product.
#pragma once

#include "interior/newton.hpp"

namespace qproxip {

// The residuals that would weigh as much in the gap as its largest part does.
Kkt::Tolerance harmless_residuals(const State& state, bool long_run);

class Regularization {
   public:
    const Deltas& deltas() const { return deltas_; }

    // After a step. `factors` multiply what the rule would choose.
    void adapt(const State& state, const Iterate& step, const Deltas& factors, bool long_run,
               const Settings& settings);
    // After a failed solve. Returns false if the deltas are too large to be the cause.
    bool strengthen();

   private:
    static constexpr double kUsual = 3e-8;

    void keep_x_free(const State& state, double primal_step, const Settings& settings);
    void raise_product(double factor);

    Deltas deltas_{kUsual, kUsual, kUsual};
    double harmless_x_ = kUsual, harmless_y_ = kUsual;
    double least_product_ = 0;
};

}  // namespace qproxip
