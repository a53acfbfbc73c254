#include <string>

#include "bindings/solution.h"
#include "hatrix/linear/least_squares.h"

namespace hatrix::bindings {
namespace {

Solver to_solver(const std::string& name) {
  if (name == "auto") return Solver::automatic;
  return name == "cholesky" ? Solver::cholesky : Solver::qr;
}

}  // namespace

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
    const Index response = design.cols() - 1;
    const double unit = 1.0 / scaling.scale[response];
    const double rss = fit.working_rss * unit * unit;
    const bool in_range =
        rss < 1e300 && (rss > 1e-300 || fit.working_rss == 0.0) && !fit.coef.array().isInf().any();
    return py::make_tuple(
        solution_fields(fit.coef, fit.working_coef * unit, fit.factorization, scaling, hash),
        scaling.shift[response], in_range ? py::cast(rss) : py::none(),
        fit.solver == Solver::qr ? "qr" : "cholesky",
        to_numpy(Vector(fit.factorization.root.col(response) * unit)));
  });
}

}  // namespace hatrix::bindings
