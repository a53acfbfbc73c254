#include <algorithm>

#include "bindings/convert.h"
#include "hatrix/inference/cluster_adjustment.h"
#include "hatrix/inference/leverage.h"
#include "hatrix/inference/sandwich.h"

namespace hatrix::bindings {

void bind_inference(py::module_& module) {
  module.def("row_meat", [](const py::tuple& source, const ColumnMajor& basis_array,
                            const py::object& score_array, const py::object& weight_array,
                            const py::object& count_array, int power) {
    const Design design = to_design(source);
    const Matrix basis = to_factors(basis_array, design);
    const RowValues scores = to_row_values(score_array, design);
    const RowValues weights = to_row_values(weight_array, design);
    const RowValues counts = to_row_values(count_array, design);
    const RowMeat result =
        without_gil([&] { return row_meat(design, basis, scores, weights, counts, power); });
    return record("RowMeat", {{"meat", result.meat}, {"saturated", result.saturated}});
  });

  module.def(
      "residuals_and_leverage", [](const py::tuple& source, const Array<double>& factor_array,
                                   const ColumnMajor& basis_array, const py::object& weight_array) {
        const Design design = to_design(source);
        const Vector factors = to_vector(factor_array, design.cols());
        const Matrix basis = to_factors(basis_array, design);
        const RowValues weights = to_row_values(weight_array, design);
        Array<double> residual_array(design.rows());
        Array<double> leverage_array(design.rows());
        const auto residuals = to_output(residual_array);
        const auto leverage = to_output(leverage_array);
        const std::uint64_t hash = without_gil([&] {
          return residuals_and_leverage(design, factors, basis, weights, residuals, leverage);
        });
        return record(
            "Leverages",
            {{"residuals", residual_array}, {"leverage", leverage_array}, {"fingerprint", hash}});
      });

  module.def("cluster_scores", [](const py::tuple& source, const py::array& score_array,
                                  const Array<std::int32_t>& code_array, Index clusters) {
    const Design design = to_design(source);
    const RowValues scores = to_row_values(score_array, design);
    const Codes codes = to_span(code_array);
    const auto known = [&](Index code) { return code >= 0 && code < clusters; };
    require(std::ssize(codes) == design.rows() && std::ranges::all_of(codes, known),
            "expected a cluster code for each row");
    return to_numpy(without_gil([&] { return cluster_scores(design, scores, codes, clusters); }));
  });

  module.def("serial_meat", [](const py::tuple& source, const ColumnMajor& basis_array,
                               const py::array& score_array, Index lags) {
    const Design design = to_design(source);
    const Matrix basis = to_factors(basis_array, design);
    const RowValues scores = to_row_values(score_array, design);
    require(lags >= 0, "lags must not be negative");
    return to_numpy(without_gil([&] { return serial_meat(design, basis, scores, lags); }));
  });

  module.def(
      "adjusted_cluster_meat",
      [](const py::tuple& source, const ColumnMajor& basis_array, const py::array& residual_array,
         const py::object& weight_array, const py::object& count_array,
         const Array<Index>& start_array, bool cr3, bool keeps_spectra) {
        const Design design = to_design(source);
        const Matrix basis = to_factors(basis_array, design);
        const RowValues residuals = to_row_values(residual_array, design);
        const RowValues weights = to_row_values(weight_array, design);
        const RowValues counts = to_row_values(count_array, design);
        const Indices starts = to_span(start_array);
        require_runs(starts, design.rows());
        const auto kind = cr3 ? ClusterAdjustment::cr3 : ClusterAdjustment::cr2;
        const ClusterMeat result = without_gil([&] {
          return adjusted_cluster_meat(design, basis, residuals, weights, counts, starts, kind,
                                       keeps_spectra);
        });
        return record(
            "ClusterMeat",
            {{"meat", result.meat}, {"unknown", result.unknown}, {"spectra", result.spectra}});
      });
}

}  // namespace hatrix::bindings
