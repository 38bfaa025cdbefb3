// Chooses the deltas of the predictor-corrector method.
//
// A delta leaves delta * step in the next residual, so it must fall as the residuals do. Without
// pivoting, though, LDL' loses its accuracy once delta_x * delta_y nears machine precision. So each
// delta stays as large as is harmless, and a failed solve sets a floor under their product.
#pragma once

#include "interior/newton.hpp"

namespace qproxip {

// The primal and dual residuals that would weigh as much in the gap as its largest part does.
std::pair<double, double> harmless_residuals(const Progress& now);

class Regularization {
   public:
    const Deltas& deltas() const { return deltas_; }

    // After a step. `factors` multiply what the rule would choose.
    void adapt(const State& state, const Iterate& step, const Deltas& factors);
    // After a failed solve. Returns false if the deltas are too large to be the cause.
    bool strengthen();

   private:
    static constexpr double kUsual = 3e-8;

    Deltas deltas_{kUsual, kUsual, kUsual};
    double least_product_ = 0;
};

}  // namespace qproxip
