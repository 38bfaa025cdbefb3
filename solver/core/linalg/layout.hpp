// Where each number of a sparse factor lies, worked out once from the pattern.
#pragma once

#include "linalg/lanes.hpp"
#include "linalg/supernodal.hpp"

namespace qproxip {

// One array holds the thin columns, then the panels, then the lanes' shadows.
struct Layout {
    // An entry of the matrix: where it starts out in L, and where the matrix has it.
    struct Entry {
        Slot slot;
        int source;
    };
    // A stretch of L that is filled at once: each thin block, and then runs of panels. It ends
    // where the next begins, and a last entry only marks the end.
    struct Stretch {
        int column;
        Offset slot;
        int entry;
    };

    Layout(const Sparse& upper, const Symbolic& symbolic, int positive, Team& team,
           Watchdog& watchdog);

    ThinColumns thin;
    ThinLanes lanes;
    Panels panels;
    List<Slot> pivot_slot;  // of each position, and then of each shadow
    List<Entry> entries;
    List<Stretch> stretches;
    Offset slots = 0;
};

}  // namespace qproxip
