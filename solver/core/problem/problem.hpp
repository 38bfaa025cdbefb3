// The caller's problem, checked and copied:
//     minimize x'Px/2 + q'x   subject to   Gx <= h,  Ax = b,  lb <= x <= ub.
#pragma once

#include <optional>
#include <string>

#include "cost_model.hpp"
#include "linalg/sparse.hpp"

namespace qproxip {

// Bounds fix their variable if they cross by this share of their size, as after a short sum, plus
// this much, as where a sum should have been zero.
constexpr double kCrossingShare = 16 * kRoundoff;
constexpr double kCrossing = 1e-12;

// Matrices are sorted, and hold neither zeros nor repeats. P holds both triangles.
struct Problem {
    Sparse P, G, A;
    Sparse rows;  // (A; G), a row in each column
    Vector q, h, b, lb, ub;

    int variables() const { return length(q); }
};

// A primal-dual point of that problem, or a ray.
struct Point {
    Vector x, y, z, z_box;
};

// The parts that a caller passed. A matrix has valid indices, in any order, with repeats.
struct Parts {
    std::optional<Sparse> P, G, A;
    std::optional<Vector> q, h, b, lb, ub;
    bool one_lb = false, one_ub = false;  // one number stands for every variable
};

// Both throw InvalidProblem, and `replace` then leaves the problem as it was.
Problem make_problem(Parts parts);
void replace(Problem& problem, Parts parts);

// Like `make_problem`, but without `rows`, which only a solve needs.
Problem check_parts(Parts parts);

// Like `make_problem`, but q may be empty, as it is once a reduction has settled every variable.
Problem assemble_problem(Parts parts);

// Takes out the parts that the problem has already. Returns whether any are left.
bool keep_only_changes(const Problem& problem, Parts& parts);

cost_model::ProblemSize size_of(const Problem& problem);

// Moves x within the bounds that rows of one entry stand for, and then within its own.
void hold_within_bounds(const Problem& problem, Vector& x);

void check_point(const Problem& problem, const Point& point, const char* name);

}  // namespace qproxip
