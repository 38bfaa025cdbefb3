#include "linalg/lanes.hpp"

#include "linalg/targets.hpp"

namespace qproxip {
namespace {

// With fewer blocks, the whole factor is near the processor, and another thread would come late.
constexpr int kFewestBlocks = 16;
// Each number of a shadow is cleared and added once, and takes memory. So the shadows may hold
// these shares of the thin columns' updates and of their numbers.
constexpr double kShadowsPerTarget = 0.5;
constexpr double kShadowsPerSlot = 1;
// Where the shadows would hold more, lanes this many times as long share more of their entries.
constexpr int kLengthening = 4;

using Runs = std::vector<Touched>;

// Gives nothing if lanes of so many blocks touch too many entries.
Runs try_lanes(int blocks_in_lane, const ThinColumns& thin, std::vector<TargetFinder>& finders,
               Team& team, Watchdog& watchdog) {
    const int blocks = thin.count_blocks();
    const double most =
        most_shadow_numbers(thin.blocks.back().slot, thin.blocks.back().target, blocks);
    Runs runs((blocks + blocks_in_lane - 1) / blocks_in_lane);
    std::atomic<Offset> numbers{0};
    team.run(length(runs), [&](int lane, int member) {
        if (numbers > most) return;
        const int first = lane * blocks_in_lane;
        finders[member].list_targets(first, std::min(first + blocks_in_lane, blocks), &runs[lane]);
        numbers += runs[lane].depths.size();
        if (member == 0) watchdog.check();
    });
    if (numbers > most) runs.clear();
    return runs;
}

ThinLanes join(const Runs& runs, int blocks_in_lane, int blocks, List<Offset>& pivot_slot) {
    ThinLanes joined;
    std::size_t numbers = 0;
    std::size_t shadows = 0;
    for (const Touched& run : runs) {
        numbers += run.depths.size();
        shadows += run.columns.size();
    }
    joined.depths.reserve(numbers);
    pivot_slot.reserve(pivot_slot.size() + shadows);
    for (const Touched& run : runs) {
        joined.lanes.push_back({length(joined.lanes) * blocks_in_lane, length(joined.shadowed)});
        joined.shadowed.insert(joined.shadowed.end(), run.columns.begin(), run.columns.end());
        joined.depths.insert(joined.depths.end(), run.depths.begin(), run.depths.end());
        for (int count : run.counts) pivot_slot.push_back(pivot_slot.back() + count);
    }
    joined.lanes.push_back({blocks, length(joined.shadowed)});
    return joined;
}

void point_rows_at_shadows(const ThinLanes& lanes, int unknowns, ThinColumns& thin, Team& team) {
    const int head = thin.blocks.back().column;
    std::vector<Indices> stand_ins(team.size());
    team.run(lanes.count(), [&](int lane, int member) {
        const ThinLanes::Lane from = lanes.lanes[lane];
        const ThinLanes::Lane to = lanes.lanes[lane + 1];
        Indices& stand_in = stand_ins[member];
        stand_in.resize(unknowns - head);
        for (int s = from.shadow; s < to.shadow; ++s)
            stand_in[lanes.shadowed[s] - head] = unknowns + s;
        for (Offset e = thin.blocks[from.block].entry(); e < thin.blocks[to.block].entry(); ++e)
            if (thin.rows[e] >= head) thin.rows[e] = stand_in[thin.rows[e] - head];
    });
}

}  // namespace

// Half of what an int can count leaves room for the real unknowns' positions.
double most_shadow_numbers(double thin_slots, double targets, int blocks) {
    if (blocks < kFewestBlocks) return 0;
    return std::min(
        {kShadowsPerTarget * targets, kShadowsPerSlot * thin_slots, kMostIndexed / 2.0});
}

ThinLanes split_into_lanes(ThinColumns& thin, const Panels& panels, List<Offset>& pivot_slot,
                           Team& team, Watchdog& watchdog) {
    const int blocks = thin.count_blocks();
    const int unknowns = length(pivot_slot) - 1;
    thin.targets.resize(thin.blocks.back().target);
    std::vector<TargetFinder> finders(team.size(), TargetFinder(thin, panels, pivot_slot));
    for (int in_lane = 1; blocks >= kFewestBlocks && in_lane < blocks; in_lane *= kLengthening) {
        const Runs runs = try_lanes(in_lane, thin, finders, team, watchdog);
        if (runs.empty()) continue;
        ThinLanes lanes = join(runs, in_lane, blocks, pivot_slot);
        point_rows_at_shadows(lanes, unknowns, thin, team);
        return lanes;
    }
    for (int block = 0; block < blocks; ++block) {
        finders[0].list_targets(block, block + 1, nullptr);
        watchdog.spend(thin.blocks[block + 1].target - thin.blocks[block].target);
    }
    return {{{0, 0}, {blocks, 0}}, {}, {}};
}

}  // namespace qproxip
