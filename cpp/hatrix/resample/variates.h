// Exact samplers on the counter-based generator. Those of the standard library differ between
// platforms, and a seed must not.
#pragma once

#include "hatrix/core/random.h"

namespace hatrix {

double draw_normal(Random& random);
// The gamma distribution with a scale of 1.
double draw_gamma(Random& random, double shape);
double draw_poisson(Random& random, double mean);
double draw_binomial(Random& random, double trials, double probability);
// The inverse Gaussian distribution with the variance mean³/shape.
double draw_inverse_gaussian(Random& random, double mean, double shape);

}  // namespace hatrix
