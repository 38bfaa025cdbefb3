// How a solve ends.
#pragma once

#include "status/optimality.hpp"

namespace qproxip {

// In the order of qproxip.Status.
enum class Status {
    solved,
    solved_inaccurate,
    primal_infeasible,
    dual_infeasible,
    max_iterations,
    time_limit,
    numerical_error,
};

struct Answer {
    Point point;
    Assessment assessment;
    std::optional<Point> certificate;
};

}  // namespace qproxip
