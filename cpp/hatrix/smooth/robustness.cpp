#include "hatrix/smooth/robustness.h"

#include <algorithm>
#include <cmath>

#include "hatrix/core/parallel.h"

namespace hatrix {

Vector robustness_weights(const Scatter& points, const WeightedSmoother& smoother,
                          Index iterations) {
  const Index n = std::ssize(points.y);
  Vector robustness = Vector::Ones(n);
  std::vector<double> weights(n);
  std::vector<double> sizes(n);
  std::vector<double> spare(n);
  for (Index step = 0; step < iterations; ++step) {
    checkpoint();
    for (Index i = 0; i < n; ++i) weights[i] = points.weights[i] * robustness[i];
    smoother(weights, {sizes, spare, {}});
    double total = 0.0;
    for (Index i = 0; i < n; ++i) {
      spare[i] = sizes[i] = std::abs(points.y[i] - sizes[i]);
      if (std::isnan(sizes[i])) return Vector::Constant(n, kMissing);
      total += sizes[i];
    }
    const auto upper = spare.begin() + n / 2;
    std::nth_element(spare.begin(), upper, spare.end());
    const double lower = n % 2 == 1 ? *upper : *std::max_element(spare.begin(), upper);
    const double limit = 3 * (lower + *upper);
    // A scale of zero would reject every point that is not fitted exactly.
    if (limit < std::max(1e-7 * total / static_cast<double>(n), 1e-9)) break;
    for (Index i = 0; i < n; ++i) {
      robustness[i] = std::pow(std::max(1 - std::pow(sizes[i] / limit, 2), 0.0), 2);
    }
  }
  return robustness;
}

}  // namespace hatrix
