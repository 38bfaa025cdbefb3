// Keeps the thin columns' updates in the cache, and lets threads work on them at the same time.
//
// A lane is a run of blocks. In place of each panel column that it updates, it has a shadow: a
// private copy of that column's unknown, and of those of its entries that the lane touches. Shadows
// are added up in a fixed order. The lanes depend on the pattern alone, so one thread rounds as
// several do. A single lane needs no shadows.
#pragma once

#include "linalg/simplicial.hpp"
#include "linalg/supernodal.hpp"

namespace qproxip {

struct ThinLanes {
    // Where a lane begins. It ends where the next begins, and a last entry only marks the end.
    struct Lane {
        int block, shadow;
    };

    List<Lane> lanes;
    // The position of the column that each shadow stands for. The shadows' own positions follow
    // those of the real unknowns, and their numbers follow the panels in L.
    Indices shadowed;
    List<Depth> depths;  // of each of those numbers, in the real column

    int count() const { return length(lanes) - 1; }
};

// The most numbers that the shadows of these thin columns may hold.
double most_shadow_numbers(double thin_slots, double targets, int blocks);

// Lists the targets of `thin`, and points its rows at the shadows. `pivot_slot` has a slot for each
// position, and then the end of the panels. It gets that of each shadow, and then their end.
ThinLanes split_into_lanes(ThinColumns& thin, const Panels& panels, List<Offset>& pivot_slot,
                           Team& team, Watchdog& watchdog);

}  // namespace qproxip
