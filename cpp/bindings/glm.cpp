#include "hatrix/glm/glm.h"

#include "bindings/iterative.h"
#include "hatrix/core/inspect.h"
#include "hatrix/glm/heteroskedastic.h"
#include "hatrix/resample/models.h"

namespace hatrix::bindings {
namespace {

std::unique_ptr<Refitter> to_glm_refitter(const py::tuple& source, const Design& design) {
  const GlmModel glm = to_glm_model(source, design);
  return glm_refitter(glm.family, glm.data, glm.options);
}

py::object family_rows(const py::tuple& family_spec, const Array<double>& y,
                       const Array<double>& predictor) {
  const Family family = to_family(family_spec);
  const Index rows = y.size();
  require(predictor.size() == rows, "expected a predictor for each row");
  Array<double> table({Index{6}, rows});
  Eigen::Map<Matrix> out(table.mutable_data(), rows, table.shape(0));
  without_gil([&] { tabulate_family(family, to_span(y), to_span(predictor), out); });
  return record("FamilyRows", {{"mean", row_of(table, 0)},
                               {"slope", row_of(table, 1)},
                               {"score", row_of(table, 2)},
                               {"expected", row_of(table, 3)},
                               {"observed", row_of(table, 4)},
                               {"deviance", row_of(table, 5)}});
}

py::object heteroskedastic(const py::tuple& source, const Array<double>& fitted_array) {
  const Design design = to_design(field(source, "design"));
  const py::object variables = field(source, "variables");
  const VarianceProblem problem{
      design,
      to_row_values(field(source, "y"), design),
      to_row_values(field(source, "offset"), design),
      variables.is_none() ? std::nullopt : std::optional(to_design(variables)),
      field(source, "is_power").cast<bool>(),
      field(source, "rank").cast<Index>(),
      to_limits(source)};
  require(!problem.y.empty() && design.cols() > 1 && problem.limits.max_iter > 0,
          "expected a predictor, a response and an iteration");
  require(!problem.variables ||
              (problem.variables->rows() == design.rows() && problem.variables->has_intercept()),
          "expected an intercept and the variance's variables in each row");
  const Vector fitted = to_vector(fitted_array, design.rows());
  const VarianceFit found = without_gil([&] { return fit_heteroskedastic(problem, fitted); });
  constexpr std::array kEnds = {"converged", "iteration_limit", "zero_mean", "not_estimable",
                                "zero_variance"};
  const bool has_fit = found.end <= VarianceEnd::iteration_limit;
  return record("VarianceFit",
                {{"termination", kEnds.at(static_cast<std::size_t>(found.end))},
                 {"iterations", found.iterations},
                 {"delta", found.delta},
                 {"mean", found.mean},
                 {"weights", found.weights},
                 {"fit", has_fit ? least_squares_record(found.fit, found.scaling, found.fingerprint)
                                 : py::none()}});
}

}  // namespace

py::object glm_record(const Irls& irls, const GlmResult& fit) {
  py::object solved = py::none();
  if (fit.termination != Termination::no_start) {
    solved = solved_record(irls, fit.coef, fit.factorization, fit.fingerprint);
  }
  return record("GlmResult", {{"solved", solved},
                              {"termination", termination_name(fit.termination)},
                              {"iterations", fit.iterations},
                              {"deviance", fit.deviance},
                              {"pearson", fit.pearson},
                              {"theta", fit.theta.value},
                              {"theta_se", fit.theta.se}});
}

void bind_glm(py::module_& module) {
  add_refitter("GlmProblem", &to_glm_refitter);
  module.def("family_rows", &family_rows);
  module.def("heteroskedastic", &heteroskedastic);

  module.def("glm",
             [](const py::tuple& source, const py::tuple& model, const Array<double>& start_array) {
               const Design design = to_design(source);
               const GlmModel glm = to_glm_model(model, design);
               const Vector start = to_start(start_array, design);
               Irls irls(design);
               const GlmResult fit = without_gil([&] {
                 irls = Irls(design.scaled(sample_scaling(design)));
                 return fit_glm(irls, glm.family, glm.data, glm.options, start);
               });
               return glm_record(irls, fit);
             });

  module.def("restricted_glm", [](const py::tuple& source, const Array<Index>& kept,
                                  const py::tuple& model, const Array<double>& start_array,
                                  const ColumnMajor& normals, const Array<double>& targets) {
    const Irls irls = to_engine(source, kept);
    GlmModel glm = to_glm_model(model, irls.design());
    const Vector start = to_start(start_array, irls.design());
    Restrictions& restrictions = glm.options.restrictions;
    restrictions = {to_factors(normals, irls.design()).transpose(),
                    Eigen::Map<const Vector>(targets.data(), targets.size())};
    require(restrictions.matrix.rows() == targets.size() &&
                restrictions.matrix.cols() == irls.design().cols(),
            "expected a target for each restriction");
    const GlmResult fit =
        without_gil([&] { return refit_glm(irls, glm.family, glm.data, glm.options, start); });
    return record("RestrictedGlm", {{"working_coef", fit.coef},
                                    {"termination", termination_name(fit.termination)},
                                    {"deviance", fit.deviance},
                                    {"score_squares", fit.score_squares},
                                    {"log_determinant", fit.factorization.log_determinant()}});
  });
}

}  // namespace hatrix::bindings
