// What Python hands the core at import, and the errors and readers that it gets in return.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "errors.hpp"
#include "linalg/blas.hpp"
#include "linalg/dissection.hpp"
#include "memory_model.hpp"
#include "python/arrays.hpp"
#include "python/records.hpp"
#include "room.hpp"

namespace qproxip {
namespace {

void translate_error(const std::exception_ptr& thrown, void*) {
    const auto raise = [](const char* name, const std::exception& error) {
        PyErr_SetString(nb::module_::import_("qproxip.errors").attr(name).ptr(), error.what());
    };
    try {
        std::rethrow_exception(thrown);
    } catch (const NonConvex& error) {
        raise("NonConvexError", error);
    } catch (const InvalidProblem& error) {
        raise("InvalidProblemError", error);
    } catch (const FactorLimit& error) {
        raise("FactorLimitError", error);
    } catch (const MemoryLimit& error) {
        raise("MemoryLimitError", error);
    } catch (const std::bad_alloc&) {
        raise("MemoryLimitError", MemoryLimit("the system refused the solve more memory; raise the "
                                              "process's limit, or make the problem smaller"));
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

void set_dissection(nb::handle function) {
    static nb::handle order;
    order = function.inc_ref();
    install_dissection([](const Indices& starts, const Indices& neighbours, const Watchdog& dog) {
        const nb::gil_scoped_acquire acquire;
        const auto expired = nb::cpp_function([&] { return dog.has_expired(dog.seconds()); });
        const nb::object found = order(write_raw(starts), write_raw(neighbours), expired);
        return Dissected{nb::cast<Indices>(found[0]), nb::cast<std::string>(found[1])};
    });
}

void set_memory_gauge(nb::handle function) {
    static nb::handle refusal;
    refusal = function.inc_ref();
    install_memory_gauge([](const Need& need) {
        const nb::gil_scoped_acquire acquire;
        return nb::cast<std::string>(refusal(need.next, need.in_all, need.is_guess, need.threads));
    });
}

// The memory model counts the entries of the three matrices alike, and the rows too.
double guess_memory(double variables, double rows, double entries) {
    const cost_model::ProblemSize size{variables, rows, 0, 0, entries, 0};
    return memory_model::copy(size) + memory_model::guess(size);
}

}  // namespace

void bind_host(nb::module_& module) {
    nb::register_exception_translator(translate_error);
    module.attr("CROSSING") = kCrossing;
    module.attr("CROSSING_SHARE") = kCrossingShare;
    module.def("install_blas", install_blas);
    module.def("set_dissection", set_dissection);
    module.def("set_memory_gauge", set_memory_gauge);
    module.def("guess_memory", guess_memory);
    module.def("set_types", set_result_types);
    module.def("set_converters", set_converters);
    module.def("read_numbers", read_numbers);
    module.def("read_matrix", [](nb::handle source, const char* name) {
        return write_matrix(read_matrix(source, name).value());
    });
}

}  // namespace qproxip
