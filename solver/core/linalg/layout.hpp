// Where each number of a sparse factor lies, worked out once from the pattern.
#pragma once

#include "linalg/lanes.hpp"

namespace qproxip {

// One array holds the thin columns, then the panels, then the lanes' shadows.
struct Layout {
    // A stretch of L that is filled at once: each thin block, and then each panel. It ends where
    // the next begins, and a last entry only marks the end.
    struct Stretch {
        Offset slot;
        int column, entry, shadow;
    };

    // Throws MemoryLimit if a stretch is too long for its entries' places.
    Layout(const Sparse& upper, const Symbolic& symbolic, int positive, Team& team,
           Watchdog& watchdog);

    ThinColumns thin;
    ThinLanes lanes;
    Panels panels;
    List<Offset> pivot_slot;  // of each position, then of each shadow, and then the end of L
    // The matrix's entries, stretch by stretch: where each starts out in its stretch, and where the
    // matrix has it.
    List<std::uint32_t> places;
    Indices sources;
    Indices shadows;  // stretch by stretch
    List<Stretch> stretches;
};

}  // namespace qproxip
