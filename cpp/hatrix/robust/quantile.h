// Quantile regression with Portnoy and Koenker's preprocessing.
//
// A rough fit shows which rows are surely above or below the answer. Each of those two sets can be
// summed into one row without changing the solution, so only a thin band is solved. The signs are
// then checked on all rows, which makes the answer exact.
#pragma once

#include "hatrix/robust/m_estimate.h"

namespace hatrix {

class QuantileSolver {
 public:
  // `basis` is such that X·basis has orthonormal columns.
  QuantileSolver(const RobustProblem& problem, const Matrix& basis, IterationLimits limits);

  // Fits quantile `q` from any finite `start`. With `is_near`, the start is taken as the rough fit,
  // and no subsample is fitted first.
  [[nodiscard]] RobustResult solve(double q, const Vector& start, bool is_near) const;

 private:
  [[nodiscard]] std::optional<RobustResult> solve_band(double q, Vector pilot, Index size) const;

  const RobustProblem& problem_;
  IterationLimits limits_;
  Index band_rows_;
  Vector spread_;  // Each row's standard error of prediction, up to a common factor.
};

}  // namespace hatrix
