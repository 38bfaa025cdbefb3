// The active-set phase for many changes at once: Newton steps that take the active limits as
// equalities and drop the rest, guessing again after each. A dense factor then covers only the free
// variables and the active rows. The guesses can cycle, so it gives up once they stop settling.
#pragma once

#include "workspace.hpp"

namespace qproxip {

class BlockSteps {
   public:
    struct Step {
        bool measured;   // it may have ended at a solution, and the state is measured there
        bool promising;  // another is worth taking
    };

    explicit BlockSteps(Workspace& workspace) : workspace_(workspace) {}

    // From the state's iterate, with these limits active. The budget is in whole factorisations.
    void start(const Flags& active, double budget);
    Step advance();
    // Returns to the iterate that they started from.
    void undo();

    // By the steps since the start, in whole factorisations.
    double spent() const { return spent_; }
    // A step's cost over a factorisation's, with these limits active.
    double relative_cost(const Flags& active) const;

   private:
    void choose_targets();
    double pose_system();
    int take_step(bool refined, double negligible);
    bool is_pinned(int entry) const { return std::abs(diagonal_[entry]) == kPinned; }
    double gradient(int variable) const;

    Workspace& workspace_;
    Iterate first_iterate_;
    Vector target_;  // of each variable and row that is held at a limit, and otherwise infinite
    Vector diagonal_, rhs_;
    Vector step_, point_before_;
    Products products_;
    Flags active_;
    Flags wrong_;  // the limits that the last step showed to be on the wrong side
    int steps_ = 0, fewest_changes_ = 0, setbacks_ = 0;
    double budget_ = 0, spent_ = 0;
};

}  // namespace qproxip
