// Copies between NumPy's buffers and the core's types. Nothing read here is trusted.
#pragma once

#include <nanobind/nanobind.h>

#include "problem/problem.hpp"

namespace qproxip {

// Both give nothing for None. They read plain float64 data themselves, and first pass anything
// else through the converters.
std::optional<Vector> read_vector(nanobind::handle source, const char* name);
std::optional<Sparse> read_matrix(nanobind::handle source, const char* name);

// A list of Python numbers, or a list of equally long such lists, as one flat array. None for
// anything else, which the caller then examines more slowly.
nanobind::object read_numbers(nanobind::handle list);

// The numbers in a bytes object.
template <class Values>
void read_raw(nanobind::handle source, Values& values) {
    const auto bytes = nanobind::cast<nanobind::bytes>(source);
    values.resize(bytes.size() / sizeof(values[0]));
    std::copy_n(bytes.c_str(), values.size() * sizeof(values[0]),
                reinterpret_cast<char*>(values.data()));
}

inline nanobind::bytes write_raw(const Indices& values) {
    return nanobind::bytes(values.data(), values.size() * sizeof(int));
}

// Python functions (value, name): see qproxip/_bridge/convert.py.
void set_converters(nanobind::handle vector, nanobind::handle matrix);

// (rows, columns, the bytes of the starts, those of the indices, the values)
nanobind::tuple write_matrix(const Sparse& matrix);
nanobind::tuple write_problem(const Problem& problem);
nanobind::tuple write_point(const Point& point);
nanobind::object write_vector(const Vector& values);

}  // namespace qproxip
