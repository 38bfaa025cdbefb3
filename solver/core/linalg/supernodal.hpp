// The supernodes of L: runs of columns that share a pattern, factored left-looking as panels.
#pragma once

#include "linalg/symbolic.hpp"

namespace qproxip {

class Panels {
   public:
    struct Node : Supernode {
        Offset rows, values;  // where it starts in `rows` and in L
    };

    // The panels follow one another in L from `first_value` on. The caller then fills `rows`.
    Panels(const Symbolic& symbolic, Offset first_value, int positive, int threads);
    // Takes `rows` as positions in the order, and turns them into the unknowns' own numbers.
    void list_updates(const Indices& order);

    // Returns the number of dropped pivots.
    int factor(double* L, Watchdog& watchdog);
    void solve(const double* L, double* x);

    std::vector<Node> nodes;
    Indices rows;
    Indices owner;  // the node of each column that is not thin

   private:
    // Rows first .. first + count of the panel `source` are columns of the panel being built.
    struct Update {
        int source, first, count;
    };

    void apply(const Update& update, const Node& target, double* L, Watchdog& watchdog);

    int threads_;
    std::vector<Update> updates_;
    Indices update_start_, local_, relative_;
    Vector sign_, pivot_, inverse_, block_, scratch_, gathered_;
};

}  // namespace qproxip
