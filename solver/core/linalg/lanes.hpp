// Lets threads work on the thin columns at the same time.
//
// A lane is a run of blocks. Where several lanes update one panel column, all but the first get a
// private copy of that column and of its unknown: a shadow. Shadows are added up in a fixed order.
// The lanes depend on the pattern alone, so one thread rounds as several do.
#pragma once

#include "linalg/simplicial.hpp"

namespace qproxip {

struct ThinLanes {
    struct Shadow {
        int column;  // the position of the one that it stands for
        int height;  // from the pivot down
    };

    Indices first_block;   // of each lane, and then the end
    List<Shadow> shadows;  // their positions follow those of the real unknowns

    int count() const { return length(first_block) - 1; }
};

// Also points the rows of `thin` at the shadows. `height` has an entry for each panel column.
ThinLanes split_into_lanes(ThinColumns& thin, const Indices& height);

}  // namespace qproxip
