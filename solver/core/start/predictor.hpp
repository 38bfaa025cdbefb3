// Predicts a solution from a problem's data. qproxip/learning/regression.py fits the tables.
#pragma once

#include "start/guess.hpp"

namespace qproxip {

struct Predictor {
    using Table = List<float>;  // a row for each input

    int variables, equalities, inequalities;
    Indices part, row, column;  // of each feature; the parts are numbered P, q, G, h, A, b, lb, ub
    Vector offset, scale;       // input = (feature - offset) * scale, or 0 for an absent limit
    Table components;           // from the inputs to their principal components u
    Table centres;              // the past's u, a row for each component
    Table weights;              // from u and each centre's Gaussian to a few coefficients
    Table basis;                // from those to the change of each target
    Indices targets;            // the entries of the flat solution that vary
    Vector mean, spread;
    double bandwidth;  // of the Gaussians
    double usual_distance;

    void check_shapes() const;
    // Gives nothing for a problem of another shape.
    std::optional<Guess> predict(const Problem& problem) const;
};

}  // namespace qproxip
