#pragma once

#include "problem/model.hpp"

namespace qproxip {

// Curtis and Reid's scaling, with the costs and limits taking part: the exponents that bring the
// logarithms of all the data nearest to zero. Unlike Ruiz's, its result does not depend on the
// caller's units. The last unknown is the cost's exponent.
class Exponents {
   public:
    explicit Exponents(const Model& model);
    Vector solve();
    // The root mean square of the logarithms: in the caller's units, and after `solve` in the new.
    double spread() const { return std::sqrt(larger(squares_, 0) / weights_); }

   private:
    void multiply(const Vector& v, Vector& product) const;

    const Model& model_;
    Vector diagonal_, with_cost_, residual_;  // of the normal equations
    double squares_ = 0, weights_ = 1e-6;
};

}  // namespace qproxip
