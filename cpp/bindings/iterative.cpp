#include "bindings/iterative.h"

#include <algorithm>
#include <functional>

namespace hatrix::bindings {

Family to_family(const py::tuple& family) {
  // The names are in the order of the enumerations.
  return {choice<Variance>(field(family, "variance"), {"binomial", "power", "negative_binomial"}),
          choice<Link>(field(family, "link"), {"identity", "log", "inverse", "sqrt",
                                               "inverse_squared", "logit", "probit", "cloglog"}),
          field(family, "power").cast<double>(), field(family, "theta").cast<double>(),
          field(family, "estimates_theta").cast<bool>()};
}

IterationLimits to_limits(const py::tuple& source) {
  return {field(source, "tol").cast<double>(), field(source, "max_iter").cast<int>()};
}

GlmModel to_glm_model(const py::tuple& model, const Design& design) {
  require(design.rows() > 0 && design.cols() > 0 && !field(model, "y").is_none(),
          "expected some data");
  return {to_family(field(model, "family")),
          {to_row_values(field(model, "y"), design), to_row_values(field(model, "weights"), design),
           to_row_values(field(model, "offset"), design)},
          {to_limits(model),
           choice<Information>(field(model, "information"), {"expected", "observed"}),
           field(model, "firth").cast<bool>(),
           {}}};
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

py::object solved_record(const Irls& irls, const Vector& working_coef,
                         const Factorization& factorization, std::uint64_t fingerprint) {
  return solved_record(user_coefficients(irls, working_coef), working_coef, factorization,
                       irls.design().scaling(), fingerprint);
}

}  // namespace hatrix::bindings
