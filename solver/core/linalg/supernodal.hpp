// The supernodes of L: runs of columns that share a pattern, factored left-looking as panels.
//
// Threads take whole subtrees, and then the panels above them one by one. A panel takes its updates
// in a fixed order, waiting for each if it must, so the bits do not depend on the threads.
#pragma once

#include <atomic>

#include "linalg/symbolic.hpp"

namespace qproxip {

// Unknowns go by their positions in the order.
class Panels {
   public:
    struct Node : Supernode {
        Offset rows, values;  // where it starts in `rows` and in L
    };

    // The panels follow one another in L from `first_value` on. The caller then fills `rows`, and
    // calls `plan`.
    Panels(const Symbolic& symbolic, Offset first_value, int positive, Team& team);
    void plan();

    // Writes a node's part of the matrix to L, if that is not there yet, just before its turn.
    using Filling = std::function<void(int node)>;
    // Returns the number of dropped pivots.
    int factor(double* L, const Filling& fill, Watchdog& watchdog);
    void solve(const double* L, double* x);

    int owner(int column) const { return owner_[column - head_]; }
    const Node& node_of(int column) const { return nodes[owner(column)]; }

    List<Node> nodes;
    Indices rows;

   private:
    // Rows first .. first + count of the panel `source` are columns of the panel being built.
    struct Update {
        int source, first, count;
    };

    struct Range {
        int first, end;
    };
    // The nodes, as whole subtrees and single nodes above them. Both lists are in postorder.
    struct Split {
        List<Range> subtrees;
        Indices top;
    };

    // What one thread works in.
    struct Desk {
        Indices place, relative;
        Vector scratch, gathered;
    };

    int parent(int node) const;  // or -1
    void list_updates();
    template <class Weight>
    Split split_tree(double share, Weight weight) const;
    void plan_factor();
    void plan_solve();
    double count_rows_above(Range subtree) const;

    int factor_nodes(Range range, double* L, const Filling& fill, Desk& desk, Watchdog& watchdog);
    void apply(const Update& update, const Node& target, double* L, Desk& desk);
    void solve_forward(Range range, const double* L, double* x, double* above,
                       double* gathered) const;
    void solve_backward(Range range, const double* L, double* x, double* gathered) const;

    Team& team_;
    int head_;
    Indices owner_;  // the node of each column, from the head on, like the next three
    Vector sign_, pivot_, inverse_;
    List<Update> updates_;
    Indices update_start_;
    std::vector<Desk> desks_;

    List<Range> factor_tasks_;
    std::vector<std::atomic<bool>> done_;
    std::atomic<bool> stopped_{false};

    // A solve's subtrees are dealt into lanes, each with a sum of its own for the top's columns.
    bool is_large_ = false;
    Split solve_split_;
    Indices lane_start_;
    Vector lane_sums_;
    Indices top_place_;  // of each column, from the head on, within one lane's sums
};

}  // namespace qproxip
