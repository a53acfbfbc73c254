// The elastic net at one penalty, over a few candidate columns of a larger design.
//
// Candidates that have broken the optimality conditions form the working set, whose Gram matrix is
// kept. For a GLM that is the Hessian of an earlier point, renewed only when progress slows.
#pragma once

#include "hatrix/glm/likelihood.h"
#include "hatrix/penalized/columns.h"
#include "hatrix/penalized/quadratic.h"

namespace hatrix {

// The loss at some coefficients. Vectors are over the padded rows.
struct LossState {
  Vector predictor;
  Vector scores;
  Vector curvature;
  double deviance = 0.0;
};

LossState evaluate_loss(const Likelihood& likelihood, Vector predictor);

class WorkingSet {
 public:
  // The likelihood's weights sum to 1.
  WorkingSet(Columns& columns, const Likelihood& likelihood, IterationLimits limits);

  [[nodiscard]] const ColumnSet& candidates() const { return candidates_; }
  [[nodiscard]] const Vector& coef() const { return coef_; }
  [[nodiscard]] const Vector& gradient() const { return gradient_; }  // of the candidates
  [[nodiscard]] const LossState& state() const { return state_; }

  // Goes on from `coef`, whose support is among the candidates.
  void restart(ColumnSet candidates, const Vector& coef);
  // Returns whether it converged.
  bool solve(const Strength& strength);

 private:
  void prune(const std::function<bool(Index)>& stays);
  void extend(const ColumnSet& fresh, bool renews);
  // It renews the gradient of the `stale` columns.
  bool move_to(Vector target, const Strength& strength, const ColumnSet& stale);

  Columns& columns_;
  const Likelihood& likelihood_;
  IterationLimits limits_;
  bool is_linear_;
  ColumnSet candidates_;
  ColumnSet working_;
  bool has_gram_ = true;
  QuadraticLasso quadratic_;
  Vector gram_weights_;
  Vector coef_;
  Vector gradient_;
  LossState state_;
};

}  // namespace hatrix
