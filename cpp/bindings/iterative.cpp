#include "bindings/iterative.h"

#include <algorithm>
#include <functional>

namespace hatrix::bindings {

Family to_family(const py::tuple& family) {
  // In the order of the enumerations.
  return {choice<Variance>(family[0], {"binomial", "power", "negative_binomial"}),
          family[1].cast<double>(),
          choice<Link>(family[2], {"identity", "log", "inverse", "sqrt", "inverse_squared", "logit",
                                   "probit", "cloglog"})};
}

GlmModel to_glm_model(const py::tuple& model, const Design& design) {
  require(design.rows() > 0 && design.cols() > 0 && !model[1].is_none(), "expected some data");
  return {to_family(model[0]),
          {to_row_values(model[1], design), to_row_values(model[2], design),
           to_row_values(model[3], design)},
          {{model[4].cast<double>(), model[5].cast<int>()},
           choice<Information>(model[6], {"expected", "observed"}),
           model[7].cast<bool>(),
           {}}};
}

RobustProblem to_problem(const py::tuple& problem) {
  Irls irls = to_engine(problem[0], problem[1].cast<Array<Index>>());
  const RowValues y = to_row_values(problem[2], irls.design());
  const RowValues multipliers = to_row_values(problem[3], irls.design());
  require(std::ssize(y) > std::ssize(irls.kept()), "expected more rows than columns");
  return {std::move(irls), y, multipliers};
}

MOptions to_m_options(const py::tuple& estimator, const RobustProblem& problem) {
  MOptions options;
  options.loss = {choice<Loss::Kind>(estimator[0], {"huber", "bisquare"}),
                  estimator[1].cast<double>()};
  if (py::isinstance<py::str>(estimator[2])) {
    options.rule = choice<ScaleRule>(estimator[2], {"mad", "proposal2", "s"});
  } else {
    options.rule = ScaleRule::fixed;
    options.fixed_scale = estimator[2].cast<double>();
  }
  options.x_weights = to_row_values(estimator[3], problem.irls.design());
  options.schweppe = estimator[4].cast<bool>() && !options.x_weights.empty();
  options.resolution = estimator[5].cast<double>();
  options.limits = {estimator[6].cast<double>(), estimator[7].cast<int>()};
  return options;
}

Irls to_engine(const py::tuple& source, const Array<Index>& kept) {
  Design design = to_design(source);
  const std::span<const Index> columns = to_span(kept);
  require(!columns.empty() && columns.front() >= 0 && columns.back() < design.cols() &&
              std::ranges::adjacent_find(columns, std::greater_equal()) == columns.end(),
          "expected increasing columns of the design");
  return {std::move(design), {columns.begin(), columns.end()}};
}

Vector to_start(const Array<double>& start, const Design& design) {
  require(start.size() == 0 || start.size() == design.cols(), "expected a start for each column");
  return Eigen::Map<const Vector>(start.data(), start.size());
}

const char* termination_name(Termination termination) {
  constexpr std::array kNames = {"converged", "iteration_limit", "stalled", "boundary", "no_start"};
  return kNames.at(static_cast<std::size_t>(termination));
}

py::tuple solution_fields(const Irls& irls, const Vector& working_coef,
                          const Factorization& factorization, std::uint64_t fingerprint) {
  return solution_fields(user_coefficients(irls, working_coef), working_coef, factorization,
                         irls.design().scaling(), fingerprint);
}

}  // namespace hatrix::bindings
