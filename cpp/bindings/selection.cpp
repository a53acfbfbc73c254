#include "bindings/convert.h"
#include "hatrix/selection/folds.h"
#include "hatrix/selection/triangle.h"

namespace hatrix::bindings {
namespace {

Indices to_positions(const Array<Index>& array, Index count) {
  const Indices positions = to_span(array);
  require(std::ranges::all_of(positions, [&](Index k) { return k >= 0 && k < count; }),
          "a position is out of range");
  return positions;
}

}  // namespace

void bind_selection(py::module_& module) {
  module.def("held_out_residuals", [](const py::tuple& source, const ColumnMajor& basis_array,
                                      const py::array& residual_array,
                                      const py::array& weight_array,
                                      const Array<Index>& order_array,
                                      const Array<Index>& start_array) {
    const Design design = to_design(source);
    const Matrix basis = to_factors(basis_array, design);
    const RowValues residuals = to_row_values(residual_array, design);
    const RowValues weights = to_row_values(weight_array, design);
    const Indices order = to_positions(order_array, design.rows());
    const Indices starts = to_span(start_array);
    require(std::ssize(order) == design.rows(), "expected a position for each row");
    require_runs(starts, design.rows());
    Array<double> result(design.rows());
    const auto out = to_output(result);
    without_gil([&] { held_out_residuals(design, basis, residuals, weights, order, starts, out); });
    return result;
  });

  // The matrix is changed in place.
  module.def("extend_triangle", [](py::array matrix, Index rank,
                                   const Array<Index>& candidate_array, double tolerance) {
    require(borrow<double>(matrix).data() == matrix.data() && matrix.ndim() == 2 && rank >= 0 &&
                rank <= matrix.shape(0),
            "expected an aligned matrix with at least `rank` rows");
    const Indices candidates = to_positions(candidate_array, matrix.shape(1));
    Eigen::Map<Matrix> rows(static_cast<double*>(matrix.mutable_data()), matrix.shape(1),
                            matrix.shape(0));
    return to_numpy(
        without_gil([&] { return extend_triangle(rows, rank, candidates, tolerance); }));
  });
}

}  // namespace hatrix::bindings
