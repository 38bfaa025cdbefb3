// Solver: set up, update and solve.
#include "memory_model.hpp"
#include "python/arrays.hpp"
#include "python/records.hpp"
#include "python/watching.hpp"
#include "room.hpp"
#include "steering.hpp"

namespace qproxip {
namespace {

// Checking fewer entries than this takes less time than winning the GIL back from another thread.
constexpr Offset kWorthReleasing = 2000;

Offset count_entries(const Parts& parts) {
    Offset count = parts.q ? length(*parts.q) : 0;
    for (const auto* matrix : {&parts.P, &parts.G, &parts.A})
        if (*matrix) count += Offset{(*matrix)->nonzeros()} + (*matrix)->rows;
    return count;
}

// From what the parts say of themselves, which is checked only as they are read.
void require_room_to_copy(const nb::tuple& data, int threads) {
    // With fewer variables, the copy is too small to ask about.
    constexpr double kLeastVariables = 20000;
    const auto length_of = [&](int part) {
        const Py_ssize_t count = PyObject_Length(data[part].ptr());
        if (count < 0) PyErr_Clear();
        return larger(count, 0);
    };
    if (length_of(1) < kLeastVariables) return;
    const auto entries_of = [&](int part) {
        double count = 0;
        nb::try_cast(nb::getattr(data[part], "nnz", nb::none()), count);
        return count;
    };
    const cost_model::ProblemSize size{length_of(1),  length_of(5),  length_of(3),
                                       entries_of(0), entries_of(4), entries_of(2)};
    const double bytes = memory_model::copy(size);
    require_room({bytes, bytes + memory_model::guess(size), true, threads});
}

void construct(Handle* self, const nb::tuple& data, const Settings& settings) {
    require_room_to_copy(data, settings.threads);
    Parts parts = read_parts(data);
    std::optional<nb::gil_scoped_release> release;
    if (count_entries(parts) >= kWorthReleasing) release.emplace();
    new (self) Handle{{std::move(parts), settings}, false, {}};
}

// The eight parts as a solver would hold them.
nb::tuple checked_parts(const nb::tuple& data) {
    require_room_to_copy(data, 0);
    Parts parts = read_parts(data);
    std::optional<nb::gil_scoped_release> release;
    if (count_entries(parts) >= kWorthReleasing) release.emplace();
    const Problem problem = check_parts(std::move(parts));
    release.reset();
    return write_problem(problem);
}

void update(Handle& handle, const nb::tuple& data) {
    const Exclusive exclusive(handle);
    handle.solver.update(read_parts(data));
}

void reload(Handle& handle, const nb::tuple& data) {
    const Exclusive exclusive(handle);
    handle.solver.reload(read_parts(data));
}

void set_time_limit(Handle& handle, double seconds) {
    handle.solver.prepared.workspace.settings.time_limit = seconds;
}

Cancellation* read_cancellation(nb::handle given) {
    if (given.is_none()) return nullptr;
    if (!nb::isinstance<Cancellation>(given))
        throw nb::type_error("cancellation must be a qproxip.Cancellation");
    return nb::cast<Cancellation*>(given);
}

Monitor* read_monitor(nb::handle given) {
    return !given.is_none() && nb::isinstance<Monitor>(given) ? nb::cast<Monitor*>(given) : nullptr;
}

nb::object solve_handle(Handle& handle, const Policy& policy, nb::handle name,
                        nb::handle warm_start, nb::handle log, nb::handle cancellation,
                        bool time_policy, nb::handle guess) {
    const Exclusive exclusive(handle);
    const Problem& problem = handle.solver.prepared.problem;
    Start start = read_start(warm_start, guess, problem);
    const Cancellation* stop = read_cancellation(cancellation);
    Watcher watcher(log, read_monitor(cancellation));
    const Hooks hooks{stop ? &stop->requested : nullptr, check_signals,
                      watcher.has_audience() ? &watcher : nullptr, time_policy};
    const Outcome outcome =
        without_gil([&] { return solve(handle.solver.run, policy, std::move(start), hooks); });
    return write_result(outcome, name);
}

}  // namespace

void bind_solving(nb::class_<Handle>& solver) {
    using namespace nb::literals;
    solver.def("__init__", construct);
    solver.def_static("checked_parts", checked_parts);
    solver.def("update", update);
    solver.def("reload", reload);
    solver.def("set_time_limit", set_time_limit);
    solver.def("solve", solve_handle, "policy"_a, "name"_a, "warm_start"_a.none(), "log"_a.none(),
               "cancellation"_a.none(), "time_policy"_a, "guess"_a.none());
}

}  // namespace qproxip
