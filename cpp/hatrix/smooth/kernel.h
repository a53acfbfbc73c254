// Smoothing kernels, and what a smoother says at one place.
#pragma once

#include <cstdint>

#include "hatrix/core/simd.h"

namespace hatrix {

enum class Kernel : std::uint8_t { gaussian, epanechnikov, tricube, uniform };

// Beyond this many bandwidths, a Gaussian weight is below 1e-17 of the largest.
inline constexpr double kGaussianReach = 8.9;

// K(u)/K(0), inside its support. A Gaussian is multiplied by exp(lift).
HATRIX_INLINE Vec kernel_shape(Kernel kernel, Vec u, double lift = 0.0) {
  if (kernel == Kernel::gaussian) return mul_add(u * u, -0.5, lift).exp();
  if (kernel == Kernel::uniform) return 1.0;
  const Vec power = kernel == Kernel::tricube ? u * u * u.abs() : u * u;
  const Vec rest = (1.0 - power).max(0.0);
  return kernel == Kernel::tricube ? rest * rest * rest : rest;
}

struct Estimate {
  double value = kMissing;
  double self = kMissing;      // the leverage of a row at this place, over its weight
  double variance = kMissing;  // of the value, over that of an error of weight 1
};

// In increasing order of x. `y` is centred.
struct Scatter {
  RowValues x;
  RowValues weights;
  RowValues y;

  [[nodiscard]] Index size() const { return std::ssize(x); }
};

}  // namespace hatrix
