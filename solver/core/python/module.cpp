// qproxip._core
#include "python/bindings.hpp"

NB_MODULE(_core, module) {
    using namespace qproxip;
    // Policies and settings are cached for the life of the process.
    nb::set_leak_warnings(false);
    bind_host(module);
    bind_settings(module);
    bind_policy(module);

    nb::class_<Cancellation>(module, "Cancellation")
        .def(nb::init<>())
        .def("request", [](Cancellation& self) { self.requested = true; })
        .def_prop_ro("requested", [](const Cancellation& self) { return self.requested.load(); });
    nb::class_<Monitor, Cancellation>(module, "Monitor")
        .def(nb::init<>())
        .def_prop_ro("phase", [](const Monitor& self) { return self.phase.load(); })
        .def_prop_ro("step", [](const Monitor& self) { return self.step.load(); })
        .def_prop_ro("gap", [](const Monitor& self) { return self.gap.load(); });
    nb::class_<Assessment>(module, "Assessment")
        .def_prop_ro("is_feasible", &Assessment::is_feasible)
        .def_prop_ro("objective", [](const Assessment& self) { return self.optimality.objective; })
        .def_prop_ro("residuals",
                     [](const Assessment& self) {
                         const Optimality& at = self.optimality;
                         return nb::make_tuple(at.primal.value, at.dual.value, at.gap.value);
                     })
        .def_ro("beyond_rounding", &Assessment::beyond_rounding)
        .def_prop_ro("is_doubtful", &Assessment::is_doubtful)
        .def_prop_ro("excess", &Assessment::excess);

    nb::class_<Handle> solver(module, "Solver");
    bind_solving(solver);
    bind_stepping(solver);
    bind_inspection(solver);
    bind_batch(module);
}
