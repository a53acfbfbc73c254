// A smoother of one predictor at many places: exactly, or by interpolation that checks itself.
#pragma once

#include <functional>

#include "hatrix/smooth/kernel.h"

namespace hatrix {

// Each has an entry for each place.
struct Estimates {
  std::span<double> values;
  std::span<double> selves;
  std::span<double> variances;

  void set(Index k, const Estimate& estimate) const {
    values[k] = estimate.value;
    selves[k] = estimate.self;
    if (!variances.empty()) variances[k] = estimate.variance;
  }
};

// In bandwidths. The Gaussian's curve has no corners for the checks to miss.
constexpr double widest_piece(Kernel kernel) { return kernel == Kernel::gaussian ? 1.0 : 0.25; }

struct Curve {
  std::function<Estimate(double)> at;
  std::function<double(double)> widest;  // of a piece around that place
};

// `places` increase. A piece of the curve is interpolated if it is narrow enough, and
// its values are off by less than `tolerance` where it is checked; y has a unit spread. A tolerance
// of 0 evaluates every place.
void evaluate_along(const Curve& curve, RowValues places, double tolerance, const Estimates& out);

}  // namespace hatrix
