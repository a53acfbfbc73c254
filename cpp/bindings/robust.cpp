#include "bindings/iterative.h"
#include "hatrix/core/inspect.h"
#include "hatrix/robust/high_breakdown.h"
#include "hatrix/robust/quantile.h"

namespace hatrix::bindings {
namespace {

Vector to_coef(const Array<double>& coef, const RobustProblem& problem) {
  require(coef.size() > 0, "expected coefficients");
  return to_start(coef, problem.irls.design());
}

py::tuple to_python(const RobustResult& fit) {
  return py::make_tuple(to_numpy(fit.coef), fit.scale, fit.iterations,
                        termination_name(fit.termination));
}

}  // namespace

void bind_robust(py::module_& module) {
  module.def("robust_start",
             [](const py::tuple& source, const py::array& y, const py::object& multipliers) {
               const Design design = to_design(source);
               require(design.rows() > 0 && design.cols() > 0, "expected some data");
               RobustProblem problem{Irls(design), to_row_values(y, design),
                                     to_row_values(multipliers, design)};
               const auto [first, f] = without_gil([&] {
                 problem.irls = Irls(design.scaled(sample_scaling(design)));
                 return problem.irls.begin(problem.least_squares());
               });
               return solution_fields(problem.irls, f.coefficients(f.whiten(first.score)), f,
                                      first.fingerprint);
             });

  module.def("m_estimate", [](const py::tuple& source, const Array<double>& start_array,
                              const py::tuple& estimator) {
    const RobustProblem problem = to_problem(source);
    const Vector start = to_coef(start_array, problem);
    const MOptions options = to_m_options(estimator, problem);
    return to_python(without_gil([&] { return m_estimate(problem, start, options); }));
  });

  module.def("high_breakdown", [](const py::tuple& source, const Array<double>& base_array,
                                  const py::str& criterion, Index coverage, Index starts,
                                  std::uint64_t seed, const py::array& x_weights) {
    const RobustProblem problem = to_problem(source);
    const Vector base = to_coef(base_array, problem);
    require(coverage > 0 && coverage <= problem.rows() && starts > 0, "bad coverage or starts");
    const SearchOptions options{choice<Criterion>(criterion, {"lts", "lms", "s"}), coverage, starts,
                                seed, to_row_values(x_weights, problem.irls.design())};
    return to_python(without_gil([&] { return search_high_breakdown(problem, base, options); }));
  });

  // The first quantile is fitted from `start`, and the others, which lie near it, from its fit.
  module.def("quantiles", [](const py::tuple& source, const Array<double>& start_array,
                             const ColumnMajor& basis_array, const Array<double>& levels,
                             double tol, int max_iter) {
    const RobustProblem problem = to_problem(source);
    const Vector start = to_coef(start_array, problem);
    const Matrix basis = to_factors(basis_array, problem.irls.design());
    require(levels.size() > 0, "expected a quantile");
    std::vector<RobustResult> fits(levels.size());
    without_gil([&] {
      const QuantileSolver solver(problem, basis, {tol, max_iter});
      fits[0] = solver.solve(*levels.data(), start, false);
      parallel_for(levels.size() - 1, 1000.0 * static_cast<double>(problem.rows()), [&](Index k) {
        fits[k + 1] = solver.solve(levels.data()[k + 1], fits[0].coef, true);
      });
    });
    py::list results;
    for (const RobustResult& fit : fits) results.append(to_python(fit));
    return results;
  });
}

}  // namespace hatrix::bindings
