#include "bindings/iterative.h"
#include "hatrix/core/inspect.h"
#include "hatrix/resample/models.h"
#include "hatrix/robust/high_breakdown.h"
#include "hatrix/robust/quantile.h"
#include "hatrix/robust/scatter.h"

namespace hatrix::bindings {
namespace {

RobustProblem to_problem(const py::tuple& problem) {
  Irls irls = to_engine(field(problem, "design"), field(problem, "kept").cast<Array<Index>>());
  const RowValues y = to_row_values(field(problem, "y"), irls.design());
  const RowValues multipliers = to_row_values(field(problem, "multipliers"), irls.design());
  require(std::ssize(y) > std::ssize(irls.kept()), "expected more rows than columns");
  return {std::move(irls), y, multipliers};
}

MOptions to_m_options(const py::tuple& estimator, const RobustProblem& problem) {
  MOptions options;
  options.loss = {choice<Loss::Kind>(field(estimator, "loss"), {"huber", "bisquare"}),
                  field(estimator, "c").cast<double>()};
  if (py::isinstance<py::str>(field(estimator, "scale"))) {
    options.rule = choice<ScaleRule>(field(estimator, "scale"), {"mad", "proposal2", "s"});
  } else {
    options.rule = ScaleRule::fixed;
    options.fixed_scale = field(estimator, "scale").cast<double>();
  }
  options.x_weights = to_row_values(field(estimator, "x_weights"), problem.irls.design());
  options.schweppe = field(estimator, "schweppe").cast<bool>() && !options.x_weights.empty();
  options.resolution = field(estimator, "resolution").cast<double>();
  options.limits = to_limits(estimator);
  return options;
}

Vector to_coef(const Array<double>& coef, const RobustProblem& problem) {
  require(coef.size() > 0, "expected coefficients");
  return to_start(coef, problem.irls.design());
}

py::object robust_record(const RobustResult& fit) {
  return record("RobustResult", {{"working_coef", fit.coef},
                                 {"scale", fit.scale},
                                 {"iterations", fit.iterations},
                                 {"termination", termination_name(fit.termination)}});
}

RobustProblem refitted_problem(const py::tuple& source, const Design& design) {
  RobustProblem problem = to_problem(field(source, "problem"));
  require(problem.rows() == design.rows(), "the model has other rows");
  return problem;
}

std::unique_ptr<Refitter> to_m_refitter(const py::tuple& source, const Design& design) {
  const RobustProblem problem = refitted_problem(source, design);
  return m_refitter(problem, to_m_options(field(source, "estimator"), problem),
                    to_start(field(source, "s_coef").cast<Array<double>>(), design));
}

std::unique_ptr<Refitter> to_quantile_refitter(const py::tuple& source, const Design& design) {
  return quantile_refitter(refitted_problem(source, design), field(source, "q").cast<double>(),
                           field(source, "bandwidth").cast<double>(), to_limits(source));
}

}  // namespace

void bind_robust(py::module_& module) {
  add_refitter("MRefit", &to_m_refitter);
  add_refitter("QuantileRefit", &to_quantile_refitter);

  module.def("robust_start", [](const py::tuple& source, const py::array& y,
                                const py::object& multipliers) {
    const Design design = to_design(source);
    require(design.rows() > 0 && design.cols() > 0, "expected some data");
    RobustProblem problem{Irls(design), to_row_values(y, design),
                          to_row_values(multipliers, design)};
    const auto [first, f] = without_gil([&] {
      problem.irls = Irls(design.scaled(sample_scaling(design)));
      return problem.irls.begin(problem.least_squares());
    });
    return solved_record(problem.irls, f.coefficients(f.whiten(first.score)), f, first.fingerprint);
  });

  module.def("m_estimate", [](const py::tuple& source, const Array<double>& start_array,
                              const py::tuple& estimator) {
    const RobustProblem problem = to_problem(source);
    const Vector start = to_coef(start_array, problem);
    const MOptions options = to_m_options(estimator, problem);
    return robust_record(without_gil([&] { return m_estimate(problem, start, options); }));
  });

  module.def("high_breakdown", [](const py::tuple& source, const Array<double>& base_array,
                                  const py::str& criterion, Index coverage, Index starts,
                                  std::uint64_t seed, const py::array& x_weights) {
    const RobustProblem problem = to_problem(source);
    const Vector base = to_coef(base_array, problem);
    require(coverage > 0 && coverage <= problem.rows() && starts > 0, "bad coverage or starts");
    const SearchOptions options{choice<Criterion>(criterion, {"lts", "lms", "s"}), coverage, starts,
                                seed, to_row_values(x_weights, problem.irls.design())};
    return robust_record(
        without_gil([&] { return search_high_breakdown(problem, base, options); }));
  });

  module.def(
      "robust_scatter", [](const py::tuple& source, Index coverage, double median, double cutoff) {
        const Design design = to_design(source);
        require(design.cols() > 0 && coverage > 0 && coverage <= design.rows(),
                "expected a column, and a coverage within the rows");
        const RobustScatter found =
            without_gil([&] { return robust_scatter(design, coverage, median, cutoff); });
        return record("RobustScatter", {{"centre", found.centre}, {"whitener", found.whitener}});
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
    for (const RobustResult& fit : fits) results.append(robust_record(fit));
    return results;
  });
}

}  // namespace hatrix::bindings
