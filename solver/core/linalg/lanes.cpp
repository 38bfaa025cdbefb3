#include "linalg/lanes.hpp"

namespace qproxip {
namespace {

constexpr int kMostLanes = 8;
// A lane of fewer blocks than this is over before another thread has heard of it.
constexpr int kFewestBlocks = 2;
// One thread pays for the shadows too, so they may hold only this share of the thin entries.
constexpr double kMostShadowShare = 0.15;

// Runs of blocks with about as many entries each.
Indices balanced_runs(const ThinColumns& thin, int lanes) {
    Indices first_block{0};
    const Offset entries = thin.blocks.back().slot;
    for (int block = 1; block < thin.count_blocks() && length(first_block) < lanes; ++block) {
        const Offset middle = (thin.blocks[block].slot + thin.blocks[block + 1].slot) / 2;
        if (middle * lanes >= entries * length(first_block)) first_block.push_back(block);
    }
    first_block.push_back(thin.count_blocks());
    return first_block;
}

// Calls visit(row) on each of a block's entries that lies in a panel column's row.
template <class Visit>
void each_panel_row(ThinColumns& thin, int block, Visit visit) {
    const int head = thin.blocks.back().column;
    int* row = thin.rows.data() + thin.blocks[block].slot;
    for (int g = thin.blocks[block].group; g < thin.blocks[block + 1].group; ++g) {
        const auto [count, columns] = thin.groups[g];
        for (int j = 0; j < columns; ++j, row += count + 1)
            for (int a = count; a > 0 && row[a] >= head; --a) visit(row[a]);
    }
}

// With `redirect`, the rows are changed as well.
List<ThinLanes::Shadow> find_shadows(ThinColumns& thin, const Indices& first_block,
                                     const Indices& height, bool redirect) {
    const int head = thin.blocks.back().column;
    const int size = head + length(height);
    List<ThinLanes::Shadow> shadows;
    Indices last_lane(height.size(), -1), stand_in(height.size());
    for (int lane = 0; lane + 1 < length(first_block); ++lane) {
        const auto visit = [&](int& row) {
            const int k = row - head;
            if (last_lane[k] < 0) {
                stand_in[k] = row;
            } else if (last_lane[k] != lane) {
                stand_in[k] = size + length(shadows);
                shadows.push_back({row, height[k]});
            }
            last_lane[k] = lane;
            if (redirect) row = stand_in[k];
        };
        for (int block = first_block[lane]; block < first_block[lane + 1]; ++block)
            each_panel_row(thin, block, visit);
    }
    return shadows;
}

}  // namespace

ThinLanes split_into_lanes(ThinColumns& thin, const Indices& height) {
    for (int lanes = kMostLanes; lanes > 1; lanes /= 2) {
        if (lanes * kFewestBlocks > thin.count_blocks()) continue;
        const Indices first_block = balanced_runs(thin, lanes);
        double shadow_entries = 0;
        for (const ThinLanes::Shadow& shadow : find_shadows(thin, first_block, height, false))
            shadow_entries += shadow.height;
        if (shadow_entries <= kMostShadowShare * thin.rows.size())
            return {first_block, find_shadows(thin, first_block, height, true)};
    }
    return {{0, thin.count_blocks()}, {}};
}

}  // namespace qproxip
