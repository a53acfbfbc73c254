// What every binding shares: NumPy arrays in and out, and running a kernel without the GIL.
// Shapes and indices are checked here, so that no call from Python can read out of bounds.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <functional>
#include <string>
#include <string_view>

#include "hatrix/core/design.h"
#include "hatrix/core/parallel.h"

namespace hatrix::bindings {

namespace py = pybind11;

// An array that was unpickled from a network buffer can start at any byte, and is then copied.
inline constexpr int kConverted = 0x110;  // NumPy's flags ALIGNED and FORCECAST

template <class T>
using Array = py::array_t<T, py::array::c_style + kConverted>;
using ColumnMajor = py::array_t<double, py::array::f_style + kConverted>;

void require(bool condition, const char* message);

py::array to_numpy(const Vector& vector);
py::array to_numpy(const Matrix& matrix);
py::array to_numpy(const std::vector<Index>& indices);

template <class Value>
py::object to_python(const Value& value) {
  if constexpr (std::is_base_of_v<py::object, Value>) {
    return value;
  } else if constexpr (std::is_class_v<Value>) {
    return to_numpy(value);
  } else {
    return py::cast(value);
  }
}

// A view of one row of a matrix.
py::object row_of(const py::object& matrix, Index row);

// Kernels take and return the named tuples of hatrix/_records.py, field by field. Each name must
// be a string literal, since its Python string is cached by its address.
struct Field {
  const char* name;
  py::object value;

  template <class Value>
  Field(const char* field_name, const Value& field_value)
      : name(field_name), value(to_python(field_value)) {}
};
py::object field(const py::handle& record, const char* name);
py::object record(const char* type, std::initializer_list<Field> fields);

// Borrows from a `hatrix._design.Design`, which must outlive the result.
Design to_design(const py::tuple& design);

// Borrows a contiguous float64 array with an entry for each row. None gives an empty span.
RowValues to_row_values(const py::handle& values, const Design& design);

// Copies a matrix that multiplies the design's leading columns.
Matrix to_factors(const ColumnMajor& matrix, const Design& design);

// Copies, of the given shape. A negative size stands for any.
Matrix to_matrix(const ColumnMajor& array, Index rows, Index cols);
Vector to_vector(const Array<double>& array, Index size = -1);

// An array that a kernel is to fill.
inline std::span<double> to_output(Array<double>& array) {
  return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

template <class T>
std::span<const T> to_span(const Array<T>& values) {
  return {values.data(), static_cast<std::size_t>(values.size())};
}

// Returns a converted copy of `source` that lasts as long as `source` does.
py::handle keep_copy(const py::handle& source, const py::array& converted);

// The contents of an array, as type T. They last as long as the array does.
template <class T>
std::span<const T> borrow_as(const py::handle& values) {
  const Array<T> converted(py::reinterpret_borrow<py::object>(values));
  if (converted.is(values)) return to_span(converted);
  return to_span(py::reinterpret_borrow<Array<T>>(keep_copy(values, converted)));
}

// The same, for an array that needs no conversion, though it may need to be aligned.
template <class T>
std::span<const T> borrow(const py::handle& values) {
  require(py::isinstance<Array<T>>(values), "expected a contiguous array of another dtype");
  return borrow_as<T>(values);
}

// The same, or an empty span for None.
template <class T>
std::span<const T> borrow_if_given(const py::handle& values) {
  return values.is_none() ? std::span<const T>() : borrow<T>(values);
}

// Checks that each code is in [0, count).
void require_codes(Codes codes, Index count);

// Checks that `starts` cuts the rows into runs, none of them empty.
void require_runs(Indices starts, Index rows);

// The value of an enumeration whose names, in order, are `names`.
template <class Enum>
Enum choice(const py::handle& name, std::initializer_list<std::string_view> names) {
  const auto* found = std::ranges::find(names, name.cast<std::string>());
  require(found != names.end(), "unknown option");
  return static_cast<Enum>(found - names.begin());
}

// The function that `without_gil` asks for the number of threads.
void set_thread_source(const py::function& source);

// Releases the GIL while it lives, and lets the kernels on this thread hear Ctrl-C.
class ReleasedGil {
 public:
  ReleasedGil();
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;
  ~ReleasedGil();

 private:
  ExecutionScope scope_;
  PyThreadState* state_;
};

template <class Kernel>
auto without_gil(const Kernel& kernel) {
  const ReleasedGil released;
  return kernel();
}

// Calls back into Python from a kernel, on any thread.
void with_gil(const std::function<void()>& call);

}  // namespace hatrix::bindings
