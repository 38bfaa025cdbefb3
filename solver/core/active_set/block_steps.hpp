// The active-set phase for many changes at once: Newton steps that take the active limits as
// equalities and drop the rest, guessing again after each. A dense factor then covers only the free
// variables and the active rows. The guesses can cycle, so it gives up once they stop settling.
#pragma once

#include "interior/method.hpp"

namespace qproxip {

class BlockSteps {
   public:
    explicit BlockSteps(Workspace& workspace) : workspace_(workspace) {}

    // From the state's iterate, with these limits active.
    void start(const std::vector<char>& active);
    // Returns whether another step is promising.
    bool advance();
    bool measured = false;  // the last step may have ended at a solution, and the state is measured

    // A step's cost over a factorisation's, with these limits active.
    double relative_cost(const std::vector<char>& active) const;

   private:
    Workspace& workspace_;
    Vector step_, before_, diagonal_, rhs_, weight_, target_;
    Products products_;
    std::vector<char> active_, wrong_;
    int steps_ = 0, fewest_changes_ = 0, setbacks_ = 0;
    double spent_ = 0;
};

}  // namespace qproxip
