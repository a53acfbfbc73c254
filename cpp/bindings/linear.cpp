#include <string>

#include "bindings/convert.h"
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
    const Factorization& factorization = fit.factorization;
    return py::make_tuple(to_numpy(fit.coef), to_numpy(fit.working_coef), fit.working_rss,
                          to_numpy(factorization.kept), to_numpy(factorization.root),
                          to_numpy(factorization.basis()), to_numpy(scaling.shift),
                          to_numpy(scaling.scale), hash,
                          fit.solver == Solver::qr ? "qr" : "cholesky");
  });
}

}  // namespace hatrix::bindings
