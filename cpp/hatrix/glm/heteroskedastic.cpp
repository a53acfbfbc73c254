#include "hatrix/glm/heteroskedastic.h"

#include <cmath>

#include "hatrix/core/inspect.h"
#include "hatrix/core/products.h"

namespace hatrix {
namespace {

// Sets `delta`, `mean` and `weights` from the residuals, or returns false.
bool estimate_variances(const Design& variables, Vector residuals, VarianceFit& out) {
  const double largest = residuals.cwiseAbs().maxCoeff();
  for (double& value : residuals) value = std::max(std::pow(value / largest, 2), 1e-25);
  Irls irls(variables.scaled(sample_scaling(variables)));
  const GlmResult gamma =
      fit_glm(irls, {Variance::power, Link::log, 2.0}, {as_values(residuals), {}, {}},
              {{1e-10, 500}, Information::observed, false, {}}, {});
  if (gamma.termination != Termination::converged) return false;

  Vector slopes = user_coefficients(irls, gamma.coef) / 2;
  out.delta = slopes.tail(slopes.size() - 1);
  slopes[0] = 0.0;
  for (double& slope : slopes) slope = std::isnan(slope) ? 0.0 : slope;
  out.weights.resize(variables.rows());
  multiply(variables, slopes, out.weights);
  out.mean = out.weights.mean();
  out.weights = (2 * (out.mean - out.weights.array())).exp();
  return true;
}

}  // namespace

VarianceFit fit_heteroskedastic(const VarianceProblem& problem, Vector fitted) {
  const Index n = fitted.size();
  const Index response = problem.design.cols() - 1;
  const Eigen::Map<const Vector> y(problem.y.data(), n);
  Vector means(n);
  Factor column;
  column.values.data = reinterpret_cast<const char*>(means.data());
  column.values.row_stride = sizeof(double);
  const Design variables = problem.variables.value_or(Design({{}, {column}}, n, {}));

  VarianceFit out;
  const auto ending = [&](VarianceEnd end) {
    out.end = end;
    return std::move(out);
  };
  while (out.iterations < problem.limits.max_iter) {
    ++out.iterations;
    if (!problem.variables) {
      means = fitted;
      for (Index i = 0; i < std::ssize(problem.offset); ++i) means[i] += problem.offset[i];
      if (problem.is_power) {
        if (means.minCoeff() <= 0 && means.maxCoeff() >= 0) return ending(VarianceEnd::zero_mean);
        means = means.array().abs().log();
      }
    }
    if (!estimate_variances(variables, y - fitted, out)) return ending(VarianceEnd::not_estimable);

    DesignPasses passes(problem.design, as_values(out.weights));
    out.fit = fit_least_squares(passes, Solver::automatic);
    out.scaling = passes.scaling();
    out.fingerprint = passes.data_fingerprint();
    if (out.fit.factorization.rank() < problem.rank || out.fit.working_rss == 0.0) {
      return ending(VarianceEnd::zero_variance);
    }

    const double unit = 1.0 / out.scaling.scale[response];
    const Vector before = fitted;
    multiply(problem.design.scaled(out.scaling), out.fit.working_coef * unit, fitted);
    double moved = 0.0;
    double size = 0.0;
    for (Index i = 0; i < n; ++i) {
      fitted[i] += out.scaling.shift[response];
      moved += out.weights[i] * std::pow(fitted[i] - before[i], 2);
      size += out.weights[i] * y[i] * y[i];
    }
    const double sigma = unit * std::sqrt(out.fit.working_rss / static_cast<double>(n));
    const double negligible = problem.limits.tol * sigma + 8e-15 * std::sqrt(size);
    if (out.iterations > 1 && std::sqrt(moved) <= negligible) return ending(VarianceEnd::converged);
  }
  return out;
}

}  // namespace hatrix
