#include "python/arrays.hpp"

#include <cstdint>
#include <cstring>

#include "errors.hpp"

namespace nb = nanobind;

namespace qproxip {
namespace {

constexpr std::int64_t kLargestSize = std::numeric_limits<int>::max() / 8;

// Held for the life of the process.
nb::handle convert_vector, convert_matrix, from_buffer, ndarray_type, csc_matrix, csc_array;
nb::handle shape_name, indptr_name, indices_name, data_name;

class Buffer {
   public:
    explicit Buffer(nb::handle source)
        : held_(PyObject_CheckBuffer(source.ptr()) &&
                PyObject_GetBuffer(source.ptr(), &view_, PyBUF_RECORDS_RO) == 0) {
        if (!held_) PyErr_Clear();
    }
    ~Buffer() {
        if (held_) PyBuffer_Release(&view_);
    }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;

    bool holds(int dimensions, const char* codes) const {
        return held_ && view_.ndim == dimensions && view_.format[0] && !view_.format[1] &&
               std::strchr(codes, view_.format[0]);
    }
    Py_ssize_t extent(int axis) const { return view_.shape[axis]; }
    Py_ssize_t item_size() const { return view_.itemsize; }

    template <class T>
    T at(Py_ssize_t offset) const {
        T value;
        std::memcpy(&value, static_cast<const char*>(view_.buf) + offset, sizeof value);
        return value;
    }
    double entry(Py_ssize_t i, Py_ssize_t j) const {
        return at<double>(i * view_.strides[0] + j * view_.strides[1]);
    }
    template <class T>
    std::vector<T> copy() const {
        std::vector<T> values(extent(0));
        if (view_.strides[0] == sizeof(T) && !values.empty())
            std::memcpy(values.data(), view_.buf, values.size() * sizeof(T));
        else
            for (Py_ssize_t i = 0; i < extent(0); ++i) values[i] = at<T>(i * view_.strides[0]);
        return values;
    }

   private:
    Py_buffer view_;
    bool held_;
};

void require_size(std::int64_t size, const char* name) {
    if (size < 0 || size > kLargestSize)
        refuse(name, " has a size of ", size, "; sizes run from 0 to ", kLargestSize);
}

// Entries must lie in [0, end).
Indices read_indices(nb::handle source, std::int64_t end, const char* name, const char* part) {
    const Buffer buffer(source);
    if (!buffer.holds(1, "ilq"))
        refuse(name, ".", part, " must be a one-dimensional array of 32- or 64-bit integers");
    const auto checked = [&](auto values) {
        bool inside = true;
        for (auto value : values) inside &= (value >= 0) & (value < end);
        for (std::size_t p = 0; !inside; ++p)
            if (values[p] < 0 || values[p] >= end)
                refuse(name, ".", part, "[", p, "] is ", values[p], " but must lie between 0 and ",
                       end - 1);
        return values;
    };
    if (buffer.item_size() == sizeof(int)) return checked(buffer.copy<int>());
    const auto wide = checked(buffer.copy<std::int64_t>());
    return Indices(wide.begin(), wide.end());
}

Sparse read_dense(const Buffer& buffer, const char* name) {
    require_size(buffer.extent(0), name);
    require_size(buffer.extent(1), name);
    const int rows = buffer.extent(0), columns = buffer.extent(1);
    Sparse matrix{rows, columns, Indices(columns + 1), {}, {}};
    std::int64_t entries = 0;
    for (int j = 0; j < columns; ++j)
        for (int i = 0; i < rows; ++i) entries += buffer.entry(i, j) != 0;
    require_size(entries, name);
    matrix.index.resize(entries + 1);
    matrix.value.resize(entries + 1);
    for (int j = 0, p = 0; j < columns; ++j) {
        for (int i = 0; i < rows; ++i) {
            matrix.index[p] = i;
            matrix.value[p] = buffer.entry(i, j);
            p += matrix.value[p] != 0 && p < entries;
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
    from_buffer = import("numpy", "frombuffer");
    ndarray_type = import("numpy", "ndarray");
    csc_matrix = import("scipy.sparse", "csc_matrix");
    csc_array = import("scipy.sparse", "csc_array");
    shape_name = PyUnicode_InternFromString("shape");
    indptr_name = PyUnicode_InternFromString("indptr");
    indices_name = PyUnicode_InternFromString("indices");
    data_name = PyUnicode_InternFromString("data");
}

std::optional<Vector> read_vector(nb::handle source, const char* name) {
    if (source.is_none()) return std::nullopt;
    const Buffer buffer(source);
    // Subclasses such as masked arrays mean more than their buffers say.
    if (!buffer.holds(1, "d") || !source.type().is(ndarray_type))
        return read_vector(convert_vector(source, name), name);
    require_size(buffer.extent(0), name);
    return buffer.copy<double>();
}

std::optional<Sparse> read_matrix(nb::handle source, const char* name) {
    if (source.is_none()) return std::nullopt;
    const bool is_csc = source.type().is(csc_matrix) || source.type().is(csc_array);
    if (const Buffer buffer(source); source.type().is(ndarray_type) && buffer.holds(2, "d"))
        return read_dense(buffer, name);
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
        for (Py_ssize_t i = 0; i < PyList_GET_SIZE(row); ++i) {
            PyObject* item = PyList_GET_ITEM(row, i);
            int overflow = 0;
            if (PyFloat_CheckExact(item))
                values.push_back(PyFloat_AS_DOUBLE(item));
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
    if (!PyList_CheckExact(outer) || PyList_GET_SIZE(outer) == 0) return nb::none();
    PyObject* first = PyList_GET_ITEM(outer, 0);
    if (!PyList_CheckExact(first)) return append(outer) ? write_vector(values) : nb::none();
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(outer); ++i) {
        PyObject* row = PyList_GET_ITEM(outer, i);
        if (!PyList_CheckExact(row) || PyList_GET_SIZE(row) != PyList_GET_SIZE(first) ||
            !append(row))
            return nb::none();
    }
    return write_vector(values);
}

nb::object write_vector(const Vector& values) {
    return from_buffer(nb::bytearray(values.data(), values.size() * sizeof(double)));
}

nb::tuple write_point(const Point& point) {
    return nb::make_tuple(write_vector(point.x), write_vector(point.y), write_vector(point.z),
                          write_vector(point.z_box));
}

}  // namespace qproxip
