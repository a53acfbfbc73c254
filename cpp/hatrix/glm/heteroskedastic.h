// Maximum likelihood for a linear model whose log standard deviation is linear in some variables.
#pragma once

#include "hatrix/glm/glm.h"
#include "hatrix/linear/least_squares.h"

namespace hatrix {

struct VarianceProblem {
  Design design;     // The last column is y.
  RowValues y;       // The offset has been subtracted.
  RowValues offset;  // Empty means all zeros.
  // An intercept and the variables. If there are none, the variable is the fitted mean, or under
  // `is_power` the logarithm of its size.
  std::optional<Design> variables;
  bool is_power = false;
  Index rank = 0;  // of the unweighted design
  IterationLimits limits;
};

enum class VarianceEnd : std::uint8_t {
  converged,
  iteration_limit,
  zero_mean,      // The fitted means reach zero, so that no power of them is a variance.
  not_estimable,  // The model of the variance did not converge.
  zero_variance,  // The weighted fit lost rank, or is exact.
};

struct VarianceFit {
  VarianceEnd end = VarianceEnd::iteration_limit;
  int iterations = 0;
  Vector delta;       // The variables' coefficients in the log standard deviation; NaN if aliased.
  double mean = 0.0;  // The mean of that linear predictor, which is subtracted from it.
  Vector weights;
  // The last weighted fit, with the units and the fingerprint of its design.
  LeastSquaresResult fit;
  Scaling scaling;
  std::uint64_t fingerprint = 0;
};

// Alternates between a gamma GLM of the squared residuals and weighted least squares, starting from
// the `fitted` values of ordinary least squares, without the offset. Throws NonFiniteData.
VarianceFit fit_heteroskedastic(const VarianceProblem& problem, Vector fitted);

}  // namespace hatrix
