// The negative binomial's θ by maximum likelihood, for given means.
#pragma once

#include "hatrix/glm/likelihood.h"

namespace hatrix {

// This value stands for θ = ∞, the Poisson limit, which is the estimate without overdispersion.
inline constexpr double kLargestTheta = 1e10;

struct Theta {
  double value = 1.0;
  double se = 0.0;
};

// `predictor` does not include the offset. The search starts at `guess`.
Theta estimate_theta(const Likelihood& likelihood, const Vector& predictor, double guess);

}  // namespace hatrix
