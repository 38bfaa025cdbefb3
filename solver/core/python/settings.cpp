// Settings, which qproxip.settings fills in.
#include "python/bindings.hpp"

namespace qproxip {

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
        .def_rw("always_reduce", &Settings::always_reduce)
        .def_rw("scaling", &Settings::scaling)
        .def_rw("other_scaling", &Settings::other_scaling)
        .def_rw("factorization", &Settings::factorization)
        .def_rw("paper_termination", &Settings::paper_termination)
        .def_rw("max_outer_iter", &Settings::max_outer_iter)
        .def_rw("max_inner_iter", &Settings::max_inner_iter);
}

}  // namespace qproxip
