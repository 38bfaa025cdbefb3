// Solver: a run that takes its actions from Python, for qproxip.Stepper.
#include <nanobind/stl/vector.h>

#include "errors.hpp"
#include "python/arrays.hpp"
#include "python/records.hpp"

namespace qproxip {
namespace {

// As qproxip.stepper.State.
nb::tuple write_state(const Handle& handle) {
    const Run& run = handle.solver.run;
    const Workspace& workspace = handle.solver.prepared.workspace;
    const Settings& settings = workspace.settings;
    const Residual unknown{run.awaits_action() ? kInfinity : 0};
    const Optimality now = run.has_iterate() ? workspace.state.progress.optimality
                                             : Optimality{unknown, unknown, unknown};
    const Features features = handle.ended == Status::time_limit ? Features{} : run.observe();
    const std::size_t count = interface_of(run.method()).features.size();
    return nb::make_tuple(nb::bytes(features.data(), count * sizeof(float)), run.newton_steps(),
                          workspace.tally.work, now.primal.excess(settings),
                          now.dual.excess(settings), now.gap.excess(settings),
                          handle.ended.has_value());
}

void require_running(const Handle& handle) {
    if (!handle.solver.run.awaits_action())
        throw std::runtime_error("no run is waiting for an action; call reset() first");
}

nb::tuple reset(Handle& handle, MethodKind kind, nb::handle warm_start, nb::handle guess) {
    const Exclusive exclusive(handle);
    Solver& solver = handle.solver;
    Start start = read_start(warm_start, guess, solver.prepared.problem);
    solver.forget_runs();
    const Hooks hooks{nullptr, check_signals, {}, false};
    handle.ended = without_gil([&] { return solver.run.begin(kind, std::move(start), hooks); });
    return write_state(handle);
}

nb::tuple step(Handle& handle, const Vector& values) {
    const Exclusive exclusive(handle);
    require_running(handle);
    Run& run = handle.solver.run;
    const std::size_t count = interface_of(run.method()).actions.size();
    if (values.size() != count)
        refuse<std::invalid_argument>("action has ", values.size(),
                                      " entries but this method takes ", count);
    Action action{};
    std::copy(values.begin(), values.end(), action.begin());
    handle.ended = without_gil([&] { return run.step(action); });
    return write_state(handle);
}

nb::tuple iterate(Handle& handle) {
    const Exclusive exclusive(handle);
    require_running(handle);
    return write_point(handle.solver.run.iterate());
}

nb::object finish(Handle& handle) {
    const Exclusive exclusive(handle);
    const Outcome outcome = handle.solver.run.finish(handle.ended.value_or(Status::max_iterations));
    handle.ended.reset();
    return write_result(outcome, nb::str("stepper"));
}

}  // namespace

void bind_stepping(nb::class_<Handle>& solver) {
    using namespace nb::literals;
    solver.def("reset", reset, "method"_a, "warm_start"_a.none(), "guess"_a.none());
    solver.def("step", step);
    solver.def("iterate", iterate);
    solver.def("finish", finish);
}

}  // namespace qproxip
