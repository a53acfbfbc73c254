// Loss functions of the standardised residuals, and robust estimates of scale.
#pragma once

#include <cstdint>

#include "hatrix/core/types.h"

namespace hatrix {

struct Loss {
  enum class Kind : std::uint8_t { huber, bisquare };
  Kind kind = Kind::huber;
  double c = 1.345;

  // Replaces each u by ψ(u)/u.
  void to_weights(double* values, Index count) const;
  // Returns ψ'(u).
  [[nodiscard]] double slope(double u) const;
};

// With this constant, the bisquare S-estimate breaks down at 50% and its scale is consistent.
inline constexpr Loss kBreakdownLoss{Loss::Kind::bisquare, 1.54764};

// In each scale, row i counts `counts[i]` times, or once if that is empty.

// The median absolute residual, divided by 0.6745.
double mad_scale(const Vector& residuals, RowValues counts);

// Huber's proposal 2, with its own constant of 1.345, on n - rank degrees of freedom.
double huber_scale(const Vector& residuals, RowValues counts, Index rank);

// The scale s that solves Σ ρ(r/s) = (n - rank)/2, where ρ is kBreakdownLoss scaled to a maximum of
// 1.
double s_scale(const Vector& residuals, RowValues counts, Index rank);

}  // namespace hatrix
