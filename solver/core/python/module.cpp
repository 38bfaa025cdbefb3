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
    nb::class_<Assessment>(module, "Assessment")
        .def_ro("primal", &Assessment::primal)
        .def_ro("beyond_rounding", &Assessment::beyond_rounding)
        .def_ro("may_be_ray", &Assessment::may_be_ray)
        .def_prop_ro("excess", &Assessment::excess);

    nb::class_<Handle> solver(module, "Solver");
    bind_solving(solver);
    bind_stepping(solver);
    bind_inspection(solver);
    bind_batch(module);
}
