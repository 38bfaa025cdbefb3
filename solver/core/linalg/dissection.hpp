// Nested dissection, which keeps a long horizon's cost in proportion where minimum degree does not.
//
// Nine unknowns in ten have very short columns in any good order. Those are eliminated first, as an
// earlier order has them, and only the graph that they leave is dissected. That is several times
// quicker than dissecting the whole, and fills less.
#pragma once

#include "linalg/symbolic.hpp"

namespace qproxip {

struct CoreGraph {
    Indices eliminated;  // in order
    Indices unknowns;    // behind the vertices
    Indices starts, neighbours;
};

CoreGraph core_graph(const Sparse& upper, const Flags& hubs, const Symbolic& earlier,
                     Watchdog& watchdog);

struct Dissected {
    Indices order;        // or nothing
    std::string failure;  // why not, if the user should know
};

// The host program supplies the dissection, as a function of a graph's adjacency lists.
using Dissection = Dissected (*)(const Indices& starts, const Indices& neighbours, const Watchdog&);
void install_dissection(Dissection dissection);

Dissected nested_dissection_order(const CoreGraph& core, const Flags& hubs, Watchdog& watchdog);

}  // namespace qproxip
