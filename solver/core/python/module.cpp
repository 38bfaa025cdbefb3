// qproxip._core. Its types are declared for Python in qproxip/_core.pyi.
#include <nanobind/nanobind.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "errors.hpp"
#include "linalg/blas.hpp"
#include "linalg/ordering.hpp"
#include "python/arrays.hpp"
#include "solver.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace qproxip {
namespace {

struct Cancellation {
    std::atomic<bool> requested{false};
};

// The GIL is released during a solve, so it does not keep two threads out of one solver.
struct Handle {
    Solver solver;
    bool busy = false;
    std::optional<Status> ended;
};

class Exclusive {
   public:
    explicit Exclusive(Handle& handle) : busy_(handle.busy) {
        if (busy_) throw std::runtime_error("this solver is in use; give each thread its own");
        busy_ = true;
    }
    ~Exclusive() { busy_ = false; }

   private:
    bool& busy_;
};

template <class Work>
auto without_gil(Work work) {
    const nb::gil_scoped_release release;
    return work();
}

void check_signals() {
    const nb::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

Parts read_parts(const nb::tuple& data) {
    Parts parts;
    parts.P = read_matrix(data[0], "P");
    parts.q = read_vector(data[1], "q");
    parts.G = read_matrix(data[2], "G");
    parts.h = read_vector(data[3], "h");
    parts.A = read_matrix(data[4], "A");
    parts.b = read_vector(data[5], "b");
    parts.lb = read_vector(data[6], "lb");
    parts.ub = read_vector(data[7], "ub");
    const auto is_number = [](const std::optional<Vector>& bound, nb::handle source) {
        return bound && bound->size() == 1 &&
               nb::cast<int>(nb::module_::import_("numpy").attr("ndim")(source)) == 0;
    };
    parts.one_lb = is_number(parts.lb, data[6]);
    parts.one_ub = is_number(parts.ub, data[7]);
    return parts;
}

// Checking fewer entries than this takes less time than winning the GIL back from another thread.
constexpr Offset kWorthReleasing = 2000;

Offset count_entries(const Parts& parts) {
    Offset count = parts.q ? length(*parts.q) : 0;
    for (const auto* matrix : {&parts.P, &parts.G, &parts.A})
        if (*matrix) count += Offset{(*matrix)->nonzeros()} + (*matrix)->rows;
    return count;
}

// From (x, y, z, z_box), where None stands for zeros.
Point read_point(nb::handle parts, const Problem& problem) {
    const auto part = [&](int position, const char* name, const Vector& like) {
        return read_vector(parts[position], name).value_or(Vector(like.size()));
    };
    return {part(0, "warm_start.x", problem.q), part(1, "warm_start.y", problem.b),
            part(2, "warm_start.z", problem.h), part(3, "warm_start.z_box", problem.q)};
}

// From None, a point's four parts, or a guess: (centre, spread, novelty, from a warm start).
Start read_start(nb::handle warm, nb::handle guess, const Problem& problem) {
    Start start;
    if (!warm.is_none()) start.warm = read_point(warm, problem);
    if (guess.is_none()) return start;
    const Guess& given = start.guess.emplace(
        Guess{read_vector(guess[0], "centre").value(), read_vector(guess[1], "spread").value(),
              nb::cast<double>(guess[2]), nb::cast<bool>(guess[3])});
    if (length(given.spread) != 2 * count_limits(problem) ||
        given.centre.size() != given.spread.size() + problem.q.size() + problem.b.size())
        refuse("the guess is for a problem of another shape");
    return start;
}

// Held for the life of the process: qproxip.Result, qproxip.Point and the statuses and starts in
// order.
nb::handle result_type, point_type, statuses, starts;

void set_types(nb::handle result, nb::handle point, nb::handle every_status,
               nb::handle every_start) {
    result_type = result.inc_ref(), point_type = point.inc_ref(), statuses = every_status.inc_ref();
    starts = every_start.inc_ref();
}

nb::object write_result(const Outcome& outcome, bool mirrored, nb::handle policy_name) {
    const auto& [point, assessment, certificate] = outcome.answer;
    const Optimality& o = assessment.optimality;
    const nb::object proof = certificate ? point_type(*write_point(*certificate)) : nb::none();
    nb::list warnings;
    if (mirrored) warnings.append("P held one triangle alone, which was mirrored");
    if (outcome.fell_back)
        warnings.append("the first run stalled, so mehrotra began again from a cold start");
    return result_type(statuses[static_cast<int>(outcome.status)], write_vector(point.x),
                       write_vector(point.y), write_vector(point.z), write_vector(point.z_box),
                       o.objective, outcome.iterations, outcome.factorizations, o.primal.value,
                       o.dual.value, o.gap.value, outcome.work, policy_name, warnings, proof,
                       starts[static_cast<int>(outcome.start)], outcome.interior_steps,
                       outcome.active_set_steps);
}

nb::bytes bytes(const Indices& v) { return nb::bytes(v.data(), v.size() * sizeof(int)); }

void set_dissection(nb::handle function) {
    static nb::handle order;
    order = function.inc_ref();
    install_dissection([](const Indices& starts, const Indices& neighbours, const Watchdog& dog) {
        const nb::gil_scoped_acquire acquire;
        const auto expired = nb::cpp_function([&] { return dog.has_expired(dog.seconds()); });
        return nb::cast<Indices>(order(bytes(starts), bytes(neighbours), expired));
    });
}

nb::tuple write_matrix(const Sparse& matrix) {
    return nb::make_tuple(matrix.rows, matrix.columns, bytes(matrix.start), bytes(matrix.index),
                          write_vector(matrix.value));
}

nb::object solve(Handle& handle, const Policy& policy, nb::handle name, nb::handle warm_start,
                 nb::handle report, const Cancellation* cancellation, bool time_policy,
                 nb::handle guess) {
    const Exclusive exclusive(handle);
    Start start = read_start(warm_start, guess, handle.solver.problem());
    if (policy.predictor) start.predictor = &*policy.predictor;
    Hooks hooks{cancellation ? &cancellation->requested : nullptr, check_signals, {}, time_policy};
    if (!report.is_none())
        hooks.report = [report](int steps, const Progress& now) {
            const nb::gil_scoped_acquire acquire;
            const Optimality& o = now.optimality;
            report(steps, o.objective, o.primal.value, o.dual.value, o.gap.value, now.mu);
        };
    const Outcome outcome =
        without_gil([&] { return handle.solver.solve(policy, std::move(start), hooks); });
    return write_result(outcome, handle.solver.problem().mirrored, name);
}

// A result for each problem that is solved with nothing more to do, and None for the others.
nb::list solve_run(nb::list problems, const Settings& settings, const Policy& policy,
                   nb::handle name, const Cancellation& cancellation) {
    std::vector<std::optional<Parts>> data(problems.size());
    std::vector<std::optional<std::pair<Outcome, bool>>> found(data.size());
    const auto unless_refused = [](auto work) {
        try {
            work();
        } catch (const std::exception&) {  // raised again when the problem is solved alone
        }
    };
    for (std::size_t i = 0; i < data.size(); ++i)
        if (!problems[i].is_none())
            unless_refused([&] { data[i] = read_parts(nb::borrow<nb::tuple>(problems[i])); });
    without_gil([&] {
        std::optional<Solver> solver;
        for (std::size_t i = 0; i < data.size(); ++i)
            if (data[i])
                unless_refused([&] {
                    solver ? solver->reload(std::move(*data[i]))
                           : void(solver.emplace(std::move(*data[i]), settings));
                    const Start start{{}, policy.predictor ? &*policy.predictor : nullptr, {}};
                    found[i] = {
                        solver->solve(policy, start, {&cancellation.requested, nullptr, {}, false}),
                        solver->problem().mirrored};
                });
    });
    nb::list results;
    for (const auto& one : found) {
        const bool done =
            one && (one->first.status == Status::solved || one->first.status == Status::time_limit);
        results.append(done ? write_result(one->first, one->second, name) : nb::none());
    }
    return results;
}

// (features, Newton steps, work, primal, dual and gap over their tolerances, has ended)
nb::tuple write_state(const Handle& handle) {
    const Solver& solver = handle.solver;
    const Workspace& workspace = solver.workspace();
    const Residual unknown{solver.awaits_action() ? kInfinity : 0};
    const Optimality now = solver.has_iterate() ? workspace.state.progress.optimality
                                                : Optimality{unknown, unknown, unknown};
    const Features features = handle.ended == Status::time_limit ? Features{} : solver.observe();
    const std::size_t count = interface_of(solver.method()).features.size();
    return nb::make_tuple(nb::bytes(features.data(), count * sizeof(float)), workspace.newton_steps,
                          workspace.kkt.work, now.primal.excess(workspace.settings),
                          now.dual.excess(workspace.settings), now.gap.excess(workspace.settings),
                          handle.ended.has_value());
}

void require_running(const Handle& handle) {
    if (!handle.solver.awaits_action())
        throw std::runtime_error("no run is waiting for an action; call reset() first");
}

void bind_stepping(nb::class_<Handle>& solver) {
    solver
        .def(
            "reset",
            [](Handle& handle, MethodKind kind, nb::handle warm_start, nb::handle guess) {
                const Exclusive exclusive(handle);
                Start start = read_start(warm_start, guess, handle.solver.problem());
                handle.solver.forget_runs();
                handle.ended = without_gil([&] {
                    return handle.solver.reset(kind, std::move(start),
                                               {nullptr, check_signals, {}, false});
                });
                return write_state(handle);
            },
            "method"_a, "warm_start"_a.none(), "guess"_a.none())
        .def("step",
             [](Handle& handle, const Vector& values) {
                 const Exclusive exclusive(handle);
                 require_running(handle);
                 const std::size_t count = interface_of(handle.solver.method()).actions.size();
                 if (values.size() != count)
                     refuse<std::invalid_argument>("action has ", values.size(),
                                                   " entries but this method takes ", count);
                 Action action{};
                 std::copy(values.begin(), values.end(), action.begin());
                 handle.ended = without_gil([&] { return handle.solver.step(action); });
                 return write_state(handle);
             })
        .def("iterate",
             [](Handle& handle) {
                 const Exclusive exclusive(handle);
                 require_running(handle);
                 return write_point(handle.solver.iterate());
             })
        .def("finish", [](Handle& handle) {
            const Exclusive exclusive(handle);
            const Status status = handle.ended.value_or(Status::max_iterations);
            handle.ended.reset();
            return write_result(handle.solver.finish(status), handle.solver.problem().mirrored,
                                nb::str("stepper"));
        });
}

void bind_checks(nb::class_<Handle>& solver) {
    solver
        .def("data",
             [](Handle& handle) {
                 const Exclusive exclusive(handle);
                 const Problem& p = handle.solver.problem();
                 return nb::make_tuple(write_matrix(p.P), write_vector(p.q), write_matrix(p.G),
                                       write_vector(p.h), write_matrix(p.A), write_vector(p.b),
                                       write_vector(p.lb), write_vector(p.ub));
             })
        .def("balance",
             [](Handle& handle) {
                 const Exclusive exclusive(handle);
                 Model model;
                 Presolve whole(handle.solver.problem());
                 whole.run(Settings{}, false, model);
                 const Scaling scaling = balance(model);
                 return nb::make_tuple(write_vector(whole.to_caller(scaling.factor, 1)),
                                       scaling.cost);
             })
        .def("flatten",
             [](Handle& handle, nb::tuple parts) {
                 const Exclusive exclusive(handle);
                 const Point point = read_point(parts, handle.solver.problem());
                 check_point(handle.solver.problem(), point, "point");
                 Vector flat;
                 flatten(handle.solver.problem(), point, flat);
                 return write_vector(flat);
             })
        .def("guess",
             [](Handle& handle) {
                 const Exclusive exclusive(handle);
                 const Guess& last = handle.solver.guess();
                 return nb::make_tuple(write_vector(last.centre), write_vector(last.spread),
                                       last.novelty, last.from_warm_start);
             })
        .def("assess",
             [](Handle& handle, nb::tuple parts) {
                 const Exclusive exclusive(handle);
                 const Point point = read_point(parts, handle.solver.problem());
                 check_point(handle.solver.problem(), point, "point");
                 return handle.solver.assess(point);
             })
        .def("units",
             [](const Handle& handle) {
                 return write_vector(handle.solver.workspace().units.variable);
             })
        .def("certify", [](Handle& handle, bool primal, nb::tuple parts, nb::handle last_x) {
            const Exclusive exclusive(handle);
            const Problem& problem = handle.solver.problem();
            const Workspace& workspace = handle.solver.workspace();
            const Point ray = read_point(parts, problem);
            const Vector x = read_vector(last_x, "x").value();
            check_point(problem, ray, "ray");
            check_point(problem, {x, ray.y, ray.z, ray.z_box}, "iterate");
            const auto proof =
                certify(problem, primal, ray, x, workspace.units, workspace.settings);
            return proof ? nb::object(write_point(*proof)) : nb::none();
        });
}

void bind_settings(nb::module_& module) {
    nb::enum_<Factorization>(module, "Factorization")
        .value("auto", Factorization::automatic)
        .value("dense", Factorization::dense)
        .value("simplicial", Factorization::simplicial)
        .value("supernodal", Factorization::supernodal);
    nb::class_<Settings>(module, "Settings")
        .def(nb::init<>())
        .def_rw("eps_abs", &Settings::eps_abs)
        .def_rw("eps_rel", &Settings::eps_rel)
        .def_rw("max_iter", &Settings::max_iter)
        .def_rw("time_limit", &Settings::time_limit)
        .def_rw("max_memory", &Settings::max_memory)
        .def_rw("threads", &Settings::threads)
        .def_rw("active_set", &Settings::active_set)
        .def_rw("presolve", &Settings::presolve)
        .def_rw("scaling", &Settings::scaling)
        .def_rw("other_scaling", &Settings::other_scaling)
        .def_rw("factorization", &Settings::factorization)
        .def_rw("paper_termination", &Settings::paper_termination)
        .def_rw("max_outer_iter", &Settings::max_outer_iter)
        .def_rw("max_inner_iter", &Settings::max_inner_iter);
}

void bind_policy(nb::module_& module) {
    using Floats = std::vector<float>;
    nb::enum_<MethodKind>(module, "Method")
        .value("two_loop", MethodKind::two_loop)
        .value("predictor_corrector", MethodKind::predictor_corrector);
    module.def("interface", [](MethodKind kind) {
        nb::list features, actions;
        for (const char* name : interface_of(kind).features) features.append(name);
        for (const ActionRange& a : interface_of(kind).actions)
            actions.append(nb::make_tuple(a.name, a.low, a.high, a.neutral));
        return nb::make_tuple(features, actions);
    });
    module.attr("WIDEST_LAYER") = kWidestLayer;
    nb::class_<Layer>(module, "Layer").def(nb::init<Floats, Floats>());
    nb::class_<Policy>(module, "Policy")
        .def("__init__",
             [](Policy* self, MethodKind method, Floats offset, Floats scale, float limit,
                std::vector<Layer> layers, Vector low, Vector high) {
                 Policy policy{method, offset, scale, limit, layers, low, high, {}, {}};
                 policy.check_shapes();
                 new (self) Policy(std::move(policy));
             })
        .def("set_steering",
             [](Policy& self, const Policy& other) {
                 self.steering = std::make_shared<Policy>(other);
             })
        .def("set_start",
             [](Policy& policy, int n, int m, int k, double bandwidth, double usual, nb::args t) {
                 Predictor predictor{n,
                                     m,
                                     k,
                                     read_raw<int>(t[0]),
                                     read_raw<int>(t[1]),
                                     read_raw<int>(t[2]),
                                     read_raw<double>(t[3]),
                                     read_raw<double>(t[4]),
                                     read_raw<float>(t[5]),
                                     read_raw<float>(t[6]),
                                     read_raw<float>(t[7]),
                                     read_raw<float>(t[8]),
                                     read_raw<int>(t[9]),
                                     read_raw<double>(t[10]),
                                     read_raw<double>(t[11]),
                                     bandwidth,
                                     usual};
                 predictor.check_shapes();
                 policy.predictor = std::move(predictor);
             })
        .def("act", [](const Policy& policy, const Floats& values) {
            if (values.size() != policy.offset.size())
                refuse<std::invalid_argument>("features has ", values.size(),
                                              " entries but this method has ",
                                              policy.offset.size());
            Features features{};
            std::copy(values.begin(), values.end(), features.begin());
            const Action action = policy.act(features);
            return Vector(action.begin(), action.begin() + policy.low.size());
        });
}

void translate(const std::exception_ptr& thrown, void*) {
    const auto raise = [](const char* name, const std::exception& error) {
        PyErr_SetString(nb::module_::import_("qproxip.errors").attr(name).ptr(), error.what());
    };
    try {
        std::rethrow_exception(thrown);
    } catch (const NonConvex& error) {
        raise("NonConvexError", error);
    } catch (const InvalidProblem& error) {
        raise("InvalidProblemError", error);
    } catch (const MemoryLimit& error) {
        raise("MemoryLimitError", error);
    }
}

void install_blas(std::uintptr_t dgemm, std::uintptr_t ddot, std::uintptr_t get_threads,
                  std::uintptr_t set_threads) {
    using blas::Library;
    blas::install({reinterpret_cast<decltype(Library::dgemm)>(dgemm),
                   reinterpret_cast<decltype(Library::ddot)>(ddot),
                   reinterpret_cast<decltype(Library::get_threads)>(get_threads),
                   reinterpret_cast<decltype(Library::set_threads)>(set_threads)});
}

}  // namespace
}  // namespace qproxip

NB_MODULE(_core, module) {
    using namespace qproxip;
    // Policies and settings are cached for the life of the process.
    nb::set_leak_warnings(false);
    nb::register_exception_translator(translate);
    module.def("install_blas", install_blas);
    module.def("set_dissection", set_dissection);
    module.def("set_types", set_types);
    module.def("solve_run", solve_run);
    module.def("read_numbers", read_numbers);
    module.def("set_converters", set_converters);
    module.def("read_matrix", [](nb::handle source, const char* name) {
        return write_matrix(read_matrix(source, name).value());
    });
    bind_settings(module);
    bind_policy(module);
    nb::class_<Cancellation>(module, "Cancellation")
        .def(nb::init<>())
        .def("request", [](Cancellation& self) { self.requested = true; })
        .def_prop_ro("requested", [](const Cancellation& self) { return self.requested.load(); });
    nb::class_<Assessment>(module, "Assessment")
        .def_ro("primal", &Assessment::primal)
        .def_ro("beyond_rounding", &Assessment::beyond_rounding)
        .def_ro("may_be_ray", &Assessment::may_be_ray)
        .def_prop_ro("excess", &Assessment::excess);
    nb::class_<Handle> solver(module, "Solver");
    solver
        .def("__init__",
             [](Handle* self, const nb::tuple& data, const Settings& settings) {
                 Parts parts = read_parts(data);
                 const bool small = count_entries(parts) < kWorthReleasing;
                 const auto make = [&] {
                     new (self) Handle{{std::move(parts), settings}, false, {}};
                 };
                 small ? make() : without_gil(make);
             })
        .def("update",
             [](Handle& handle, const nb::tuple& data) {
                 const Exclusive exclusive(handle);
                 handle.solver.update(read_parts(data));
             })
        .def("reload",
             [](Handle& handle, const nb::tuple& data) {
                 const Exclusive exclusive(handle);
                 handle.solver.reload(read_parts(data));
             })
        .def("set_time_limit",
             [](Handle& handle, double seconds) { handle.solver.set_time_limit(seconds); })
        .def("solve", solve, "policy"_a, "name"_a, "warm_start"_a.none(), "report"_a.none(),
             "cancellation"_a.none(), "time_policy"_a, "guess"_a.none())
        .def_prop_ro(
            "seconds",
            [](const Handle& handle) { return handle.solver.workspace().watchdog.seconds(); })
        .def_prop_ro("factor_bytes",
                     [](const Handle& handle) { return handle.solver.factor_bytes(); })
        .def_prop_ro("policy_seconds",
                     [](const Handle& handle) { return handle.solver.policy_seconds(); })
        .def_prop_ro("factorizer", [](const Handle& handle) {
            return handle.solver.workspace().kkt.factorizer_name();
        });
    bind_stepping(solver);
    bind_checks(solver);
}
