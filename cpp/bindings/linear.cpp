#include <string>

#include "bindings/solution.h"
#include "hatrix/linear/groups.h"
#include "hatrix/linear/least_squares.h"
#include "hatrix/linear/serial.h"
#include "hatrix/linear/update.h"

namespace hatrix::bindings {

Solver to_solver(const std::string& name) {
  if (name == "auto") return Solver::automatic;
  return name == "cholesky" ? Solver::cholesky : Solver::qr;
}

py::object solved_record(const Vector& coef, const Vector& working_coef,
                         const Factorization& factorization, const Scaling& scaling,
                         std::uint64_t fingerprint) {
  return record("Solved",
                {{"coef", coef},
                 {"working_coef", working_coef},
                 {"unscaled_se", unscaled_errors(factorization, scaling.scale, scaling.offsets())},
                 {"basis", factorization.basis()},
                 {"root", Matrix(factorization.root.leftCols(factorization.predictors))},
                 {"kept", factorization.kept},
                 {"all_shifts", scaling.shift},
                 {"all_scales", scaling.scale},
                 {"fingerprint", fingerprint}});
}

py::object least_squares_record(const LeastSquaresResult& fit, const Scaling& scaling,
                                std::uint64_t hash) {
  const Index response = scaling.scale.size() - 1;
  const double unit = 1.0 / scaling.scale[response];
  const double rss = fit.working_rss * unit * unit;
  const bool in_range =
      rss < 1e300 && (rss > 1e-300 || fit.working_rss == 0.0) && !fit.coef.array().isInf().any();
  return record("LeastSquaresResult",
                {{"solved", solved_record(fit.coef, fit.working_coef * unit, fit.factorization,
                                          scaling, hash)},
                 {"origin", scaling.shift[response]},
                 {"rss", in_range ? py::cast(rss) : py::none()},
                 {"solver", py::str(fit.solver == Solver::qr ? "qr" : "cholesky")},
                 {"effects", Vector(fit.factorization.root.col(response) * unit)}});
}

void bind_linear(py::module_& module) {
  module.def("least_squares", [](const py::tuple& source, const py::object& weight_array,
                                 const std::string& method) {
    const Design design = to_design(source);
    const RowValues weights = to_row_values(weight_array, design);
    require(design.rows() > 0 && design.cols() > 1, "expected a row, a predictor and a response");
    Scaling scaling;
    std::uint64_t hash = 0;
    const LeastSquaresResult fit = without_gil([&] {
      DesignPasses passes(design, weights);
      LeastSquaresResult result = fit_least_squares(passes, to_solver(method));
      scaling = passes.scaling();
      hash = passes.data_fingerprint();
      return result;
    });
    return least_squares_record(fit, scaling, hash);
  });

  module.def("update_fit",
             [](const ColumnMajor& root, const ColumnMajor& basis, const Array<double>& coef,
                double rss, const ColumnMajor& row_array, double sign) -> py::object {
               const Index p = coef.size();
               UpdatableFit fit{to_matrix(root, p, p), to_matrix(basis, p, p), to_vector(coef),
                                rss};
               const Matrix rows = to_matrix(row_array, p + 1, -1);
               if (!without_gil([&] { return update_fit(fit, rows, sign); })) return py::none();
               return record("Updated", {{"root", fit.root},
                                         {"basis", fit.basis},
                                         {"working_coef", fit.coef},
                                         {"rss", fit.rss}});
             });

  module.def("group_grams", [](const py::tuple& source, const py::object& weight_array,
                               const py::object& code_array, Index count) {
    const Design design = to_design(source);
    const RowValues weights = to_row_values(weight_array, design);
    const Codes codes = borrow_if_given<std::int32_t>(code_array);
    require(count > 0 && (codes.empty() || std::ssize(codes) == design.rows()), "bad groups");
    require_codes(codes, count);
    py::list grams;
    for (const Matrix& gram :
         without_gil([&] { return group_grams(design, weights, codes, count); })) {
      grams.append(to_numpy(gram));
    }
    return grams;
  });

  module.def("differences", [](const py::tuple& source, const ColumnMajor& basis_array,
                               const py::object& weight_array) {
    const Design design = to_design(source);
    const Matrix basis = to_factors(basis_array, design);
    const RowValues weights = to_row_values(weight_array, design);
    const Differences result = without_gil([&] { return differences(design, basis, weights); });
    return record("Differences", {{"gram", result.gram}, {"second_squares", result.squares}});
  });
}

}  // namespace hatrix::bindings
