// Predicts a solution from a problem's data, and from the previous solution if there is one.
// qproxip/learning fits the tables.
#pragma once

#include "start/guess.hpp"
#include "start/probes.hpp"

namespace qproxip {

// In the order of the names in qproxip.result.STARTS.
enum class StartKind { cold, warm, learned, both };

// Where a horizon rolls, an entry follows another entry of the previous solution. Each target is
//     intercept + regression_share * (its regression) + previous_share * (that source).
struct Following {
    Indices sources;
    List<float> regression_share, previous_share;
    Vector intercept;
    Vector spread;
};

struct Predictor {
    using Table = List<float>;  // a row for each input

    Shape shape;
    Probes inputs;  // the data that varied in the past
    // Some of the data that did not, which counts towards novelty alone. Format 2 has none.
    std::optional<Probes> sentinels;
    double far = kInfinity;            // a limit of this size is switched off
    double largest_input = kInfinity;  // a larger one counts as this
    Table components;                  // from the inputs to their principal components u
    Table centres;                     // the past's u, a row for each component
    Table weights;                     // from u and each centre's Gaussian to a few coefficients
    Table basis;                       // from those to the change of each target
    Indices targets;                   // the entries of the flat solution that vary
    Vector mean, spread;
    double bandwidth;  // of the Gaussians
    double usual_distance;
    std::optional<Following> following;

    // The starts that did best on problems held back from the fit.
    StartKind best_alone = StartKind::learned;
    StartKind best_with_previous = StartKind::both;
    double cold_work = 0;  // of a usual solve with no start, or 0 if that is not known

    void check_shapes() const;
    // The problem must have this shape. Gives nothing if it is too far from the past.
    std::optional<Guess> predict(const Problem& problem) const;
    // Improves a prediction with the previous solution, laid out flat.
    void follow(const Vector& previous, Guess& guess) const;
    double table_entries() const;

    // Makes it fit problems that list the variables and rows in another order.
    void reorder(const Reordering& moved);
};

}  // namespace qproxip
