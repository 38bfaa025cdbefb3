// What the files of bindings share. Their types are declared for Python in qproxip/_core.pyi.
#pragma once

#include <nanobind/nanobind.h>

#include "solver.hpp"

namespace qproxip {

namespace nb = nanobind;

struct Cancellation {
    std::atomic<bool> requested{false};
};

// Also shows another thread how far the solve has come.
struct Monitor : Cancellation {
    std::atomic<const char*> phase{"checking"};
    std::atomic<int> step{0};
    std::atomic<double> gap{kInfinity};  // relative
};

// A solver as Python holds it.
struct Handle {
    Solver solver;
    bool busy = false;
    std::optional<Status> ended;  // of a run that is being stepped
};

// The GIL is released during a solve, so it does not keep two threads out of one solver.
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

// Throws what a Python signal handler raises, such as KeyboardInterrupt.
inline void check_signals() {
    const nb::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

void bind_host(nb::module_& module);
void bind_settings(nb::module_& module);
void bind_policy(nb::module_& module);
void bind_batch(nb::module_& module);
void bind_solving(nb::class_<Handle>& solver);
void bind_stepping(nb::class_<Handle>& solver);
void bind_inspection(nb::class_<Handle>& solver);

}  // namespace qproxip
