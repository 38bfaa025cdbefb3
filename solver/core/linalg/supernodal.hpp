// The supernodes of L: runs of columns that share a pattern, factored left-looking as panels.
//
// Threads take whole subtrees, and then the panels above them one by one. A panel takes its updates
// in a fixed order, waiting for each if it must, so the bits do not depend on the threads.
#pragma once

#include <atomic>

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

    List<Node> nodes;
    Indices rows;
    Indices owner;  // the node of each column that is not thin

   private:
    // Rows first .. first + count of the panel `source` are columns of the panel being built.
    struct Update {
        int source, first, count;
    };

    // What one thread works in.
    struct Desk {
        Indices local, relative;
        Vector block, scratch;
    };

    void plan_tasks();
    int work(Desk& desk, double* L, Watchdog& watchdog);
    void apply(const Update& update, const Node& target, double* L, Desk& desk);

    List<Update> updates_;
    List<std::pair<int, int>> tasks_;  // ranges of nodes
    std::vector<Desk> desks_;
    std::vector<std::atomic<bool>> done_;
    std::atomic<int> next_task_{0};
    std::atomic<bool> stopped_{false};
    Indices update_start_;
    Vector sign_, pivot_, inverse_, gathered_;
};

}  // namespace qproxip
