// M-estimates by reweighted least squares, which solve Σ vᵢ·ψ(rᵢ / (s·tᵢ))·tᵢ·xᵢ = 0. A row that is
// outlying in x has a small weight. Mallows' estimator puts that weight in v and has t = 1;
// Schweppe's puts it in t and has v = 1.
#pragma once

#include "hatrix/robust/loss.h"
#include "hatrix/robust/problem.h"

namespace hatrix {

struct RobustResult {
  Vector coef;         // The coefficients of the shifted and scaled columns.
  double scale = 0.0;  // It is zero if most rows are fitted exactly.
  int iterations = 0;
  Termination termination = Termination::converged;
};

enum class ScaleRule : std::uint8_t { mad, proposal2, s, fixed };

struct MOptions {
  Loss loss;
  ScaleRule rule = ScaleRule::mad;  // The scale is estimated again at each step.
  double fixed_scale = 0.0;
  RowValues x_weights;  // The weights for outlyingness in x; empty means all ones.
  RowValues counts;     // How often a resample has each row; empty means once.
  bool schweppe = false;
  double resolution = 0.0;  // A smaller scale is rounding error, and counts as zero.
  IterationLimits limits;
};

double m_scale(const RobustProblem& problem, const Vector& residuals, const MOptions& options);

RobustResult m_estimate(const RobustProblem& problem, const Vector& start, const MOptions& options);

}  // namespace hatrix
