// Finds where each update of a run of thin blocks lands.
#pragma once

#include "linalg/simplicial.hpp"
#include "linalg/supernodal.hpp"

namespace qproxip {

inline Offset count_pairs(Offset count) { return count * (count - 1) / 2; }

// The entries of the panels that a run of blocks updates, column by column.
struct Touched {
    Indices columns;
    Indices counts;
    List<Depth> depths;
};

// Its scratch serves one run after another, on one thread.
class TargetFinder {
   public:
    TargetFinder(ThinColumns& thin, const Panels& panels, const List<Offset>& pivot_slot)
        : thin_(thin), panels_(panels), pivot_slot_(pivot_slot), head_(thin.blocks.back().column) {}

    // With `touched`, a target in a panel's column counts only the entries that are listed there.
    void list_targets(int first_block, int end_block, Touched* touched);

   private:
    // An entry of a thin column, with those below it.
    struct Tail {
        Offset entry, target;
        int below;
    };

    // The run's own columns come first, and then all those of the panels.
    int key_of(int row) const { return row < head_ ? row - first_ : row - head_ + own_; }
    template <class Visit>
    void each_entry(int first_block, int end_block, Visit visit) const;
    void sort_by_row(int first_block, int end_block);
    template <class Translate>
    void aim_at(int column, Translate translate);
    void aim_at_shadow(int column, Touched& touched);

    ThinColumns& thin_;
    const Panels& panels_;
    const List<Offset>& pivot_slot_;
    const int head_;
    int first_ = 0, own_ = 0;   // the run's first column, and their number
    Indices border_;            // the panel columns in whose rows it has entries
    List<Tail> tails_;          // by row
    List<Offset> end_, count_;  // of each key's tails
    Indices place_;             // of each key, in the column that is aimed at
    Indices compact_;           // of each depth, in the shadow that is being listed
};

}  // namespace qproxip
