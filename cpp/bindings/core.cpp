#include "bindings/convert.h"
#include "hatrix/core/inspect.h"
#include "hatrix/core/products.h"

namespace hatrix::bindings {

void bind_core(py::module_& module) {
  module.def("find_bad_values", [](const py::tuple& source, py::array_t<bool>& missing) {
    const Design design = to_design(source);
    require(missing.ndim() == 1 && missing.size() == design.rows() &&
                (missing.size() < 2 || missing.strides(0) == 1),
            "expected a flag for each row");
    const std::span flags(missing.mutable_data(), missing.size());
    return without_gil([&] { return find_bad_values(design, flags); });
  });

  module.def("working_units", [](const py::tuple& source) {
    const Design design = to_design(source);
    const Scaling scaling = without_gil([&] { return sample_scaling(design); });
    return record("Units", {{"shift", scaling.shift}, {"scale", scaling.scale}});
  });

  module.def("materialize", [](const py::tuple& source, const py::object& weight_array) {
    const Design design = to_design(source);
    const RowValues weights = to_row_values(weight_array, design);
    return to_numpy(without_gil([&] { return materialize(design, weights); }));
  });

  module.def("fingerprint", [](const py::tuple& source) {
    const Design design = to_design(source);
    return without_gil([&] { return fingerprint(design); });
  });

  module.def("multiply", [](const py::tuple& source, const ColumnMajor& matrix) {
    const Design design = to_design(source);
    const Matrix factors = to_factors(matrix, design);
    ColumnMajor product({design.rows(), factors.cols()});
    Eigen::Map<Matrix> out(product.mutable_data(), design.rows(), factors.cols());
    without_gil([&] { multiply(design, factors, out); });
    return product;
  });

  module.def("quadratic_forms", [](const py::tuple& source, const ColumnMajor& basis_array,
                                   const py::object& middle_array) {
    const Design design = to_design(source);
    const Matrix basis = to_factors(basis_array, design);
    Matrix middle;
    if (!middle_array.is_none()) {
      middle = to_factors(middle_array, design);
      require(middle.rows() == basis.cols() && middle.cols() == basis.cols(), "shapes differ");
    }
    Array<double> forms(design.rows());
    const std::span out(forms.mutable_data(), forms.size());
    without_gil([&] { quadratic_forms(design, basis, middle, out); });
    return forms;
  });
}

}  // namespace hatrix::bindings
