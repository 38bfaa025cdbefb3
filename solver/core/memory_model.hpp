// The bytes that each part of a solve adds to the process.
//
// The coefficients count the arrays that each part keeps. Those of the set-up were fitted to the
// peaks of the planning models, and err on the high side.
#pragma once

#include "cost_model.hpp"

namespace qproxip::memory_model {

using cost_model::ProblemSize;

// The caller's matrices by columns and by rows, and the vectors.
inline double copy(const ProblemSize& p) {
    constexpr double kPerEntry = 24;
    constexpr double kPerVariable = 40;
    constexpr double kPerRow = 16;
    return kPerEntry * p.entries() + kPerVariable * p.variables +
           kPerRow * (p.size() - p.variables);
}

// The peak of the reduction, presolve and the ordering.
inline double set_up(const ProblemSize& p) {
    constexpr double kPerEntry = 30;
    constexpr double kPerLine = 190;
    return kPerEntry * p.entries() + kPerLine * p.size();
}

// The iterate, its residuals, two directions and the best point, on a model of this size.
inline double steps(double variables, double size, double limits) {
    constexpr double kPerVariable = 24;
    constexpr double kPerLine = 92;
    constexpr double kPerLimit = 105;
    return kPerVariable * variables + kPerLine * size + kPerLimit * limits;
}

// Answers on their way back to the caller's problem, the products that test them, and the result.
inline double answers(const ProblemSize& p) {
    constexpr double kPerVariable = 130;
    constexpr double kPerRow = 60;
    return kPerVariable * p.variables + kPerRow * (p.size() - p.variables);
}

// All but the copy, before anything is known: as if nothing could be reduced, and with as much fill
// as any of the planning models has.
inline double guess(const ProblemSize& p) {
    constexpr double kFactorPerEntry = 120;
    return set_up(p) + steps(p.variables, p.size(), p.size()) + answers(p) +
           kFactorPerEntry * p.entries();
}

}  // namespace qproxip::memory_model
