// M-estimates by reweighted least squares: Σ vᵢ·ψ(rᵢ / (s·tᵢ))·tᵢ·xᵢ = 0.
// Mallows' estimator has v for the outlyingness of x and t = 1; Schweppe's has it in t, and v = 1.
#pragma once

#include "hatrix/robust/loss.h"
#include "hatrix/robust/problem.h"

namespace hatrix {

struct RobustResult {
  Vector coef;         // in working units
  double scale = 0.0;  // zero where most rows are fitted exactly
  int iterations = 0;
  Termination termination = Termination::converged;
};

enum class ScaleRule : std::uint8_t { mad, proposal2, s, fixed };

struct MOptions {
  Loss loss;
  ScaleRule rule = ScaleRule::mad;  // applied anew at each step
  double fixed_scale = 0.0;
  RowValues x_weights;  // empty for ones
  RowValues counts;     // of a resample; empty for ones
  bool schweppe = false;
  double resolution = 0.0;  // a smaller scale is rounding, and counts as zero
  IterationLimits limits;
};

double m_scale(const RobustProblem& problem, const Vector& residuals, const MOptions& options);

RobustResult m_estimate(const RobustProblem& problem, const Vector& start, const MOptions& options);

}  // namespace hatrix
