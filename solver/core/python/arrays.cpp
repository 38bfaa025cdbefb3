#include "python/arrays.hpp"

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <numpy/arrayobject.h>

#include <cstdint>
#include <cstring>

#include "errors.hpp"

namespace nb = nanobind;

namespace qproxip {
namespace {

constexpr std::int64_t kLargestSize = std::numeric_limits<int>::max() / 8;

// A dense matrix up to this size gets room for all its entries, which saves counting them.
constexpr std::int64_t kLargestUncounted = 1 << 18;

// Held for the life of the process.
nb::handle convert_vector, convert_matrix, csc_matrix, csc_array;
nb::handle shape_name, indptr_name, indices_name, data_name;

// A plain NumPy array. Subclasses such as masked arrays mean more than their data says.
class Array {
   public:
    explicit Array(nb::handle source)
        : array_(PyArray_CheckExact(source.ptr()) ? reinterpret_cast<PyArrayObject*>(source.ptr())
                                                  : nullptr) {}

    bool holds(int dimensions, const char* codes) const {
        return array_ && PyArray_NDIM(array_) == dimensions && PyArray_ISNOTSWAPPED(array_) &&
               std::strchr(codes, PyArray_DESCR(array_)->type);
    }
    Offset extent(int axis) const { return PyArray_DIM(array_, axis); }
    Offset stride(int axis) const { return PyArray_STRIDE(array_, axis); }
    Offset item_size() const { return PyArray_ITEMSIZE(array_); }

    template <class T>
    T at(Offset offset) const {
        T value;
        std::memcpy(&value, PyArray_BYTES(array_) + offset, sizeof value);
        return value;
    }
    template <class T>
    List<T> copy() const {
        const T* first = reinterpret_cast<const T*>(PyArray_DATA(array_));
        if (stride(0) == sizeof(T) && PyArray_ISALIGNED(array_)) return {first, first + extent(0)};
        List<T> values(extent(0));
        for (Offset i = 0; i < extent(0); ++i) values[i] = at<T>(i * stride(0));
        return values;
    }

   private:
    PyArrayObject* array_;
};

void require_size(std::int64_t size, const char* name) {
    if (size < 0 || size > kLargestSize)
        refuse(name, " has a size of ", size, "; sizes run from 0 to ", kLargestSize);
}

// Entries must lie in [0, end).
Indices read_indices(nb::handle source, std::int64_t end, const char* name, const char* part) {
    const Array array(source);
    if (!array.holds(1, "ilq"))
        refuse(name, ".", part, " must be a one-dimensional array of 32- or 64-bit integers");
    const auto checked = [&](auto values) {
        const auto last = static_cast<typename decltype(values)::value_type>(end - 1);
        auto signs = last - last;
        for (auto value : values) signs |= value | (last - (value < 0 ? 0 : value));
        for (std::size_t p = 0; signs < 0; ++p)
            if (values[p] < 0 || values[p] >= end)
                refuse(name, ".", part, "[", p, "] is ", values[p], " but must lie between 0 and ",
                       end - 1);
        return values;
    };
    if (array.item_size() == sizeof(int)) return checked(array.copy<int>());
    const auto wide = checked(array.copy<std::int64_t>());
    return Indices(wide.begin(), wide.end());
}

Sparse read_dense(const Array& array, const char* name) {
    require_size(array.extent(0), name);
    require_size(array.extent(1), name);
    const int rows = array.extent(0), columns = array.extent(1);
    Sparse matrix{rows, columns, Indices(columns + 1), {}, {}};
    const Offset down = array.stride(0), across = array.stride(1);
    std::int64_t entries = std::int64_t{rows} * columns;
    if (entries > kLargestUncounted) {
        entries = 0;
        for (int j = 0; j < columns; ++j)
            for (int i = 0; i < rows; ++i) entries += array.at<double>(i * down + j * across) != 0;
    }
    require_size(entries, name);
    matrix.index.resize(entries + 1);
    matrix.value.resize(entries + 1);
    int* index = matrix.index.data();
    double* value = matrix.value.data();
    for (int j = 0, p = 0; j < columns; ++j) {
        for (int i = 0; i < rows; ++i) {
            const double entry = array.at<double>(i * down + j * across);
            index[p] = i;
            value[p] = entry;
            p += entry != 0 && p < entries;
        }
        matrix.start[j + 1] = p;
    }
    matrix.index.resize(matrix.nonzeros());
    matrix.value.resize(matrix.nonzeros());
    return matrix;
}

Sparse read_compressed(int rows, int columns, nb::handle starts, nb::handle indices, Vector values,
                       const char* name) {
    Sparse matrix{rows, columns, read_indices(starts, length(values) + 1, name, "indptr"),
                  read_indices(indices, rows, name, "indices"), std::move(values)};
    if (length(matrix.start) != columns + 1)
        refuse(name, ".indptr has ", matrix.start.size(), " entries but its shape needs ",
               columns + 1);
    if (matrix.index.size() != matrix.value.size())
        refuse(name, ".indices has ", matrix.index.size(), " entries but ", name, ".data has ",
               matrix.value.size());
    if (matrix.start[0] != 0 || matrix.nonzeros() != length(matrix.value) ||
        !std::is_sorted(matrix.start.begin(), matrix.start.end()))
        refuse(name, ".indptr must rise from 0 to ", matrix.value.size(), ", the length of ", name,
               ".data");
    return matrix;
}

Sparse read_triplets(int rows, int columns, nb::handle row, nb::handle column, const Vector& values,
                     const char* name) {
    const Indices i = read_indices(row, rows, name, "row");
    const Indices j = read_indices(column, columns, name, "col");
    if (i.size() != values.size() || j.size() != values.size())
        refuse(name, ".row, .col and .data have ", i.size(), ", ", j.size(), " and ", values.size(),
               " entries; they must match");
    Sparse matrix{rows, columns, Indices(columns + 1), i, values};
    for (int c : j) ++matrix.start[c + 1];
    accumulate(matrix.start);
    Indices next = matrix.start;
    for (int p = 0; p < length(values); ++p) {
        matrix.index[next[j[p]]] = i[p];
        matrix.value[next[j[p]]++] = values[p];
    }
    return matrix;
}

}  // namespace

void set_converters(nb::handle vector, nb::handle matrix) {
    convert_vector = vector.inc_ref();
    convert_matrix = matrix.inc_ref();
    const auto import = [](const char* module, const char* name) {
        return nb::object(nb::module_::import_(module).attr(name)).release();
    };
    if (PyArray_ImportNumPyAPI() < 0) throw nb::python_error();
    csc_matrix = import("scipy.sparse", "csc_matrix");
    csc_array = import("scipy.sparse", "csc_array");
    shape_name = PyUnicode_InternFromString("shape");
    indptr_name = PyUnicode_InternFromString("indptr");
    indices_name = PyUnicode_InternFromString("indices");
    data_name = PyUnicode_InternFromString("data");
}

std::optional<Vector> read_vector(nb::handle source, const char* name) {
    if (source.is_none()) return std::nullopt;
    const Array array(source);
    if (!array.holds(1, "d")) return read_vector(convert_vector(source, name), name);
    require_size(array.extent(0), name);
    return array.copy<double>();
}

std::optional<Sparse> read_matrix(nb::handle source, const char* name) {
    if (source.is_none()) return std::nullopt;
    const bool is_csc = source.type().is(csc_matrix) || source.type().is(csc_array);
    if (const Array array(source); array.holds(2, "d")) return read_dense(array, name);
    const nb::object converted = is_csc ? source.attr(shape_name) : convert_matrix(source, name);
    if (!nb::isinstance<nb::tuple>(converted)) return read_matrix(converted, name);
    const auto parts = nb::borrow<nb::tuple>(converted);
    const auto rows = nb::cast<std::int64_t>(parts[0]), columns = nb::cast<std::int64_t>(parts[1]);
    require_size(rows, name);
    require_size(columns, name);
    if (is_csc)
        return read_compressed(rows, columns, source.attr(indptr_name), source.attr(indices_name),
                               read_vector(source.attr(data_name), name).value_or(Vector{}), name);
    const std::string format = nb::cast<nb::str>(parts[2]).c_str();
    Vector values = read_vector(parts[5], name).value_or(Vector{});
    if (format == "coo") return read_triplets(rows, columns, parts[3], parts[4], values, name);
    if (format == "csc")
        return read_compressed(rows, columns, parts[3], parts[4], std::move(values), name);
    return transpose(read_compressed(columns, rows, parts[3], parts[4], std::move(values), name));
}

nb::object read_numbers(nb::handle list) {
    Vector values;
    const auto append = [&](PyObject* row) {
        for (Py_ssize_t i = 0, size = PyList_Size(row); i < size; ++i) {
            PyObject* item = PyList_GetItem(row, i);
            int overflow = 0;
            if (PyFloat_CheckExact(item))
                values.push_back(PyFloat_AsDouble(item));
            else if (PyLong_CheckExact(item))
                values.push_back(
                    static_cast<double>(PyLong_AsLongLongAndOverflow(item, &overflow)));
            else
                return false;
            if (overflow != 0) return false;
        }
        return true;
    };
    PyObject* outer = list.ptr();
    if (!PyList_CheckExact(outer) || PyList_Size(outer) == 0) return nb::none();
    PyObject* first = PyList_GetItem(outer, 0);
    if (!PyList_CheckExact(first)) return append(outer) ? write_vector(values) : nb::none();
    for (Py_ssize_t i = 0; i < PyList_Size(outer); ++i) {
        PyObject* row = PyList_GetItem(outer, i);
        if (!PyList_CheckExact(row) || PyList_Size(row) != PyList_Size(first) || !append(row))
            return nb::none();
    }
    return write_vector(values);
}

nb::object write_vector(const Vector& values) {
    const npy_intp size = values.size();
    PyObject* array = PyArray_SimpleNew(1, &size, NPY_DOUBLE);
    if (!array) throw nb::python_error();
    std::copy_n(values.data(), size,
                static_cast<double*>(PyArray_DATA(reinterpret_cast<PyArrayObject*>(array))));
    return nb::steal(array);
}

nb::tuple write_matrix(const Sparse& matrix) {
    return nb::make_tuple(matrix.rows, matrix.columns, write_raw(matrix.start),
                          write_raw(matrix.index), write_vector(matrix.value));
}

nb::tuple write_problem(const Problem& p) {
    return nb::make_tuple(write_matrix(p.P), write_vector(p.q), write_matrix(p.G),
                          write_vector(p.h), write_matrix(p.A), write_vector(p.b),
                          write_vector(p.lb), write_vector(p.ub));
}

nb::tuple write_point(const Point& point) {
    return nb::make_tuple(write_vector(point.x), write_vector(point.y), write_vector(point.z),
                          write_vector(point.z_box));
}

}  // namespace qproxip
