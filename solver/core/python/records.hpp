// Problems, starts and results, between Python's tuples and classes and the core's records.
#pragma once

#include "python/bindings.hpp"

namespace qproxip {

// From (P, q, G, h, A, b, lb, ub).
Parts read_parts(const nb::tuple& data);
// From (x, y, z, z_box), where None stands for zeros.
Point read_point(nb::handle parts, const Problem& problem);
// From a point's parts and a qproxip.result.Guess, each of which may be None.
Start read_start(nb::handle warm, nb::handle guess, const Problem& problem);

// qproxip.Result, qproxip.Point, and every status and start in order.
void set_result_types(nb::handle result, nb::handle point, nb::handle times, nb::handle statuses,
                      nb::handle starts);
nb::object write_result(const Outcome& outcome, nb::handle policy_name);

}  // namespace qproxip
