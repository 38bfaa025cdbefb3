// Solver: its data, its verdicts on other points, and facts about its last solve.
#include "errors.hpp"
#include "python/arrays.hpp"
#include "python/records.hpp"

namespace qproxip {
namespace {

Point checked_point(nb::handle parts, const Problem& problem, const char* name) {
    Point point = read_point(parts, problem);
    check_point(problem, point, name);
    return point;
}

nb::tuple data(Handle& handle) {
    const Exclusive exclusive(handle);
    return write_problem(handle.solver.prepared.problem);
}

// ---- The problem that the last solve was reduced to, or else the caller's ----

nb::tuple reduced_data(Handle& handle) {
    const Exclusive exclusive(handle);
    return write_problem(handle.solver.prepared.stages.reduced());
}

nb::tuple reduce_point(Handle& handle, nb::tuple parts) {
    const Exclusive exclusive(handle);
    const Stages& stages = handle.solver.prepared.stages;
    const Point point = checked_point(parts, stages.caller(), "point");
    return write_point(stages.reduction() ? stages.reduction()->reduce(point) : point);
}

nb::tuple restore_vertex(Handle& handle, nb::tuple parts) {
    const Exclusive exclusive(handle);
    const Stages& stages = handle.solver.prepared.stages;
    Point vertex = checked_point(parts, stages.reduced(), "vertex");
    if (stages.reduction())
        vertex = stages.reduction()->restore(vertex, reduction::Meaning::vertex);
    hold_within_bounds(stages.caller(), vertex.x);
    return write_point(vertex);
}

// The factors of the variables and rows, and of the objective, that take out the caller's units.
nb::tuple balancing_factors(Handle& handle) {
    const Exclusive exclusive(handle);
    Model model;
    Presolve whole(handle.solver.prepared.problem);
    whole.run(Settings{}, false, model);
    const Scaling scaling = balance(model);
    return nb::make_tuple(write_vector(whole.to_caller(scaling.factor, 1)), scaling.cost);
}

nb::object flat_point(Handle& handle, nb::tuple parts) {
    const Exclusive exclusive(handle);
    const Problem& problem = handle.solver.prepared.problem;
    Vector flat;
    flatten(problem, checked_point(parts, problem, "point"), flat);
    return write_vector(flat);
}

nb::object last_guess(Handle& handle) {
    const Exclusive exclusive(handle);
    const std::optional<GuessedStart>& guessed = handle.solver.run.guessed();
    if (!guessed || !guessed->has_spread) return nb::none();
    const Guess& guess = guessed->guess;
    return nb::make_tuple(write_vector(guess.centre), write_vector(guess.spread), guess.novelty,
                          guess.from_warm_start);
}

Assessment assess(Handle& handle, nb::tuple parts) {
    const Exclusive exclusive(handle);
    Prepared& prepared = handle.solver.prepared;
    return prepared.assessor.assess(checked_point(parts, prepared.problem, "point"),
                                    prepared.workspace.units);
}

nb::object certify_ray(Handle& handle, bool primal, nb::tuple parts, nb::handle last_x,
                       bool is_narrow) {
    const Exclusive exclusive(handle);
    const Problem& problem = handle.solver.prepared.problem;
    const Workspace& workspace = handle.solver.prepared.workspace;
    const Point ray = checked_point(parts, problem, "ray");
    const Vector x = read_vector(last_x, "x").value();
    check_point(problem, {x, ray.y, ray.z, ray.z_box}, "iterate");
    const auto proof = certify(problem, primal, ray, x, workspace.units, workspace.settings,
                               is_narrow ? Leeway::half : Leeway::whole);
    return proof ? nb::object(write_point(*proof)) : nb::none();
}

bool has_definite_P(Handle& handle) {
    const Exclusive exclusive(handle);
    Prepared& prepared = handle.solver.prepared;
    Workspace& workspace = prepared.workspace;
    try {
        return without_gil([&] {
            return is_definite(prepared.problem.P, workspace.settings, workspace.team,
                               workspace.watchdog);
        });
    } catch (const OutOfTime&) {
        return false;
    }
}

nb::object row_tolerances(Handle& handle) {
    const Exclusive exclusive(handle);
    const Prepared& prepared = handle.solver.prepared;
    const RowTolerance tolerance(prepared.problem, prepared.workspace.settings);
    Vector values(prepared.problem.rows.columns);
    for (int i = 0; i < length(values); ++i) values[i] = tolerance.of(i);
    return write_vector(values);
}

// The smallest and the largest magnitude, of those that are neither zero nor infinite.
nb::tuple range_of(std::initializer_list<const Vector*> parts) {
    double smallest = kInfinity;
    double largest = 0;
    for (const Vector* part : parts) {
        for (double value : *part) {
            if (value == 0 || std::isinf(value)) continue;
            smallest = smaller(smallest, std::abs(value));
            largest = larger(largest, std::abs(value));
        }
    }
    return nb::make_tuple(smallest, largest);
}

// The variables, the rows and the entries, and then the ranges of the data.
nb::tuple describe(Handle& handle) {
    const Exclusive exclusive(handle);
    const Problem& p = handle.solver.prepared.problem;
    const nb::tuple ranges =
        nb::make_tuple(range_of({&p.rows.value}), range_of({&p.q}), range_of({&p.P.value}),
                       range_of({&p.b, &p.h}), range_of({&p.lb, &p.ub}));
    return nb::make_tuple(p.variables(), p.rows.columns, p.rows.nonzeros() + p.P.nonzeros(),
                          ranges);
}

const Workspace& workspace_of(const Handle& handle) { return handle.solver.prepared.workspace; }

}  // namespace

void bind_inspection(nb::class_<Handle>& solver) {
    solver.def("data", data);
    solver.def("describe", describe);
    solver.def("reduced_data", reduced_data);
    solver.def("reduce", reduce_point);
    solver.def("restore_vertex", restore_vertex);
    solver.def("balance", balancing_factors);
    solver.def("flatten", flat_point);
    solver.def("guess", last_guess);
    solver.def("assess", assess);
    solver.def("row_tolerances", row_tolerances);
    solver.def("is_definite", has_definite_P);
    solver.def_prop_ro("is_only_nearly_convex",
                       [](const Handle& h) { return h.solver.prepared.is_only_nearly_convex(); });
    solver.def("certify", certify_ray);
    solver.def("units",
               [](const Handle& h) { return write_vector(workspace_of(h).units.variable); });
    solver.def_prop_ro("seconds_left", [](const Handle& h) {
        return workspace_of(h).settings.time_limit - workspace_of(h).watchdog.seconds();
    });
    solver.def_prop_ro("is_quadratic",
                       [](const Handle& h) { return h.solver.prepared.problem.P.nonzeros() > 0; });
    solver.def_prop_ro("policy_seconds",
                       [](const Handle& h) { return workspace_of(h).tally.policy_seconds; });
    solver.def_prop_ro("shared_seconds",
                       [](const Handle& h) { return workspace_of(h).team.shared_seconds; });
    solver.def_prop_ro("factor_bytes",
                       [](const Handle& h) { return h.solver.prepared.factor_bytes(); });
}

}  // namespace qproxip
