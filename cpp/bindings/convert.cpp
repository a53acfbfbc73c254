#include "bindings/convert.h"

#include <algorithm>
#include <chrono>
#include <cstring>
#include <exception>
#include <functional>
#include <string_view>
#include <thread>
#include <unordered_map>

namespace hatrix::bindings {
namespace {

// Never released: it must outlive the interpreter's last call.
PyObject* thread_source = nullptr;

// The Python string of a literal. The caller holds the GIL, which guards the table.
PyObject* interned(const char* literal) {
  static std::unordered_map<const char*, PyObject*> strings;
  PyObject*& found = strings[literal];
  if (found == nullptr) found = PyUnicode_InternFromString(literal);
  if (found == nullptr) throw py::error_already_set();
  return found;
}

Scalar to_scalar(const py::dtype& dtype) {
  require(dtype.byteorder() == '=' || dtype.byteorder() == '|', "byte order is not native");
  const auto size = dtype.itemsize();
  if (dtype.kind() == 'f' && size == 8) return Scalar::f64;
  if (dtype.kind() == 'f' && size == 4) return Scalar::f32;
  require(std::string_view("iub").find(dtype.kind()) != std::string_view::npos, "unreadable dtype");
  const bool is_signed = dtype.kind() == 'i';
  if (size == 8) return is_signed ? Scalar::i64 : Scalar::u64;
  if (size == 4) return is_signed ? Scalar::i32 : Scalar::u32;
  if (size == 2) return is_signed ? Scalar::i16 : Scalar::u16;
  return is_signed ? Scalar::i8 : Scalar::u8;
}

// Borrows from one of SciPy's matrices in compressed rows.
Factor to_sparse_factor(const py::handle& matrix, Index source_rows) {
  require(py::hasattr(matrix, "format") && field(matrix, "format").cast<std::string>() == "csr",
          "a factor's values must be an array, or a sparse matrix in compressed rows");
  Factor factor;
  factor.width = field(matrix, "shape").cast<py::tuple>()[1].cast<std::int32_t>();
  factor.compressed = {borrow_as<Index>(field(matrix, "indptr")),
                       borrow_as<std::int32_t>(field(matrix, "indices")),
                       borrow_as<double>(field(matrix, "data"))};
  const auto& [starts, columns, values] = factor.compressed;
  require(std::ssize(starts) == source_rows + 1 && starts.front() == 0 &&
              std::ranges::is_sorted(starts) && starts.back() == std::ssize(values) &&
              columns.size() == values.size(),
          "the sparse matrix's rows are malformed");
  require_codes(columns, factor.width);
  return factor;
}

Factor to_factor(const py::tuple& source, Index source_rows) {
  if (!py::isinstance<py::array>(source[0])) return to_sparse_factor(source[0], source_rows);
  const py::array values = source[0];
  require((values.ndim() == 1 || values.ndim() == 2) && values.shape(0) == source_rows,
          "a factor's values must have a row for each row of the data");
  const bool is_matrix = values.ndim() == 2;
  Factor factor;
  factor.values = {.data = static_cast<const char*>(values.data()),
                   .scalar = to_scalar(values.dtype()),
                   .item_size = values.itemsize(),
                   .cols = is_matrix ? values.shape(1) : 1,
                   .row_stride = values.strides(0),
                   .col_stride = is_matrix ? values.strides(1) : 0};
  factor.width = factor.values.cols;
  if (source[1].is_none()) return factor;

  require(factor.values.scalar == Scalar::i32 && !is_matrix, "level codes must be an int32 vector");
  const py::array coding = source[1];
  require(coding.size() > 0, "a coding must not be empty");
  if (coding.ndim() == 1) {
    factor.column_of_level = borrow<std::int32_t>(source[1]);
    factor.width = std::max(std::ranges::max(factor.column_of_level) + 1, 0);
  } else {
    factor.contrasts = borrow<double>(source[1]);
    factor.width = coding.shape(1);
  }
  return factor;
}

Vector to_column_values(const py::handle& values, const Design& design) {
  const std::span<const double> numbers = borrow<double>(values);
  require(std::ssize(numbers) == design.cols(), "expected a number for each column");
  return Eigen::Map<const Vector>(numbers.data(), design.cols());
}

int thread_count() {
  return thread_source == nullptr ? 1 : py::handle(thread_source)().cast<int>();
}

void check_signals() {
  with_gil([] {
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
}

// If a daemon thread asks for the GIL while Python exits, Python ends that thread by unwinding its
// stack, and that would abort the process. Here the thread sleeps instead until the process ends.
#ifdef __GNUC__
[[gnu::noinline]]
#endif
void take_gil(const std::function<void()>& take) {
  struct Sleeper {
    bool has_gil = false;
    ~Sleeper() {
      // NOLINTNEXTLINE(bugprone-infinite-loop)
      while (!has_gil) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } sleeper;
  take();
  sleeper.has_gil = true;
}

}  // namespace

py::handle keep_copy(const py::handle& source, const py::array& converted) {
  // Never released, for the same reason as `thread_source`. The GIL guards it.
  static PyObject* const copies = PyDict_New();
  const auto table = py::reinterpret_borrow<py::dict>(copies);
  const py::tuple key = py::make_tuple(reinterpret_cast<std::uintptr_t>(source.ptr()),
                                       converted.dtype(), converted.size());
  if (table.contains(key)) {
    // A kernel may be reading the earlier copy, so it stays in place, with the present contents.
    py::array earlier = table[key].cast<py::tuple>()[0];
    std::memcpy(earlier.mutable_data(), converted.data(), converted.nbytes());
    return earlier.ptr();
  }
  const py::cpp_function forget([table, key](const py::handle&) { table.attr("pop")(key); });
  table[key] = py::make_tuple(converted, py::weakref(source, forget));
  return converted.ptr();
}

void require(bool condition, const char* message) {
  if (!condition) throw py::value_error(message);
}

py::object row_of(const py::object& matrix, Index row) { return matrix[py::int_(row)]; }

py::object field(const py::handle& record, const char* name) {
  return py::getattr(record, py::handle(interned(name)));
}

py::object record(const char* type, std::initializer_list<Field> fields) {
  // Never released, for the same reason as `thread_source`.
  static PyObject* records = nullptr;
  if (records == nullptr) records = py::module_::import("hatrix._records").release().ptr();
  const py::dict named;
  for (const Field& each : fields) named[py::handle(interned(each.name))] = each.value;
  PyObject* made = PyObject_Call(field(records, type).ptr(), py::tuple().ptr(), named.ptr());
  if (made == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(made);
}

void require_codes(Codes codes, Index count) {
  const Eigen::Map<const Eigen::ArrayXi> all(codes.data(), std::ssize(codes));
  require(codes.empty() || (all.minCoeff() >= 0 && all.maxCoeff() < count),
          "a code is out of range");
}

void require_runs(Indices starts, Index rows) {
  require(starts.size() > 1 && starts.front() == 0 && starts.back() == rows &&
              std::ranges::adjacent_find(starts, std::greater_equal()) == starts.end(),
          "expected the starts of runs of rows");
}

Design to_design(const py::tuple& design) {
  const auto source_rows = field(design, "source_rows").cast<Index>();
  std::vector<Block> blocks;
  for (const py::handle factors : field(design, "blocks")) {
    Block& block = blocks.emplace_back();
    for (const py::handle factor : factors) {
      block.push_back(to_factor(factor.cast<py::tuple>(), source_rows));
    }
  }
  const py::object chosen = field(design, "selection");
  Indices selection;
  if (!chosen.is_none()) {
    selection = borrow<Index>(chosen);
    const auto inside = [&](Index row) { return row >= 0 && row < source_rows; };
    require(std::ranges::all_of(selection, inside), "a selected row is out of range");
  }
  Design unscaled(blocks, chosen.is_none() ? source_rows : std::ssize(selection), selection);
  const py::object shift = field(design, "shift");
  if (shift.is_none()) return unscaled;
  return unscaled.scaled(
      {to_column_values(shift, unscaled), to_column_values(field(design, "scale"), unscaled)});
}

RowValues to_row_values(const py::handle& values, const Design& design) {
  if (values.is_none()) return {};
  const RowValues numbers = borrow<double>(values);
  require(std::ssize(numbers) == design.rows(), "expected a number for each row");
  return numbers;
}

Matrix to_factors(const ColumnMajor& matrix, const Design& design) {
  require(matrix.ndim() == 2 && matrix.shape(0) <= design.cols(), "the matrix has too many rows");
  return Eigen::Map<const Matrix>(matrix.data(), matrix.shape(0), matrix.shape(1));
}

Matrix to_matrix(const ColumnMajor& array, Index rows, Index cols) {
  require(array.ndim() == 2 && (rows < 0 || array.shape(0) == rows) &&
              (cols < 0 || array.shape(1) == cols),
          "a matrix has the wrong shape");
  return Eigen::Map<const Matrix>(array.data(), array.shape(0), array.shape(1));
}

Vector to_vector(const Array<double>& array, Index size) {
  require(array.ndim() == 1 && (size < 0 || array.size() == size), "a vector has the wrong shape");
  return Eigen::Map<const Vector>(array.data(), array.size());
}

py::array to_numpy(const Vector& vector) { return Array<double>(vector.size(), vector.data()); }

py::array to_numpy(const Matrix& matrix) {
  return ColumnMajor({matrix.rows(), matrix.cols()}, matrix.data());
}

py::array to_numpy(const std::vector<Index>& indices) {
  return Array<Index>(std::ssize(indices), indices.data());
}

void set_thread_source(const py::function& source) { thread_source = source.inc_ref().ptr(); }

ReleasedGil::ReleasedGil() : scope_(thread_count(), &check_signals), state_(PyEval_SaveThread()) {}

ReleasedGil::~ReleasedGil() {
  take_gil([this] { PyEval_RestoreThread(state_); });
}

void with_gil(const std::function<void()>& call) {
  PyGILState_STATE state{};
  take_gil([&] { state = PyGILState_Ensure(); });
  std::exception_ptr failure;
  try {
    call();
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  PyGILState_Release(state);
  if (failure) std::rethrow_exception(failure);
}

}  // namespace hatrix::bindings
