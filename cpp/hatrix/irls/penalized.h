// An objective plus the quadratic penalty β'Sβ, where S = E'E.
#pragma once

#include "hatrix/irls/objective.h"

namespace hatrix {

// The rank is decided on the penalised information, so a coefficient that only the penalty
// identifies is kept.
class PenalizedObjective final : public Objective {
 public:
  // `root` is E, with a column for each coefficient. The unpenalised objective is borrowed.
  PenalizedObjective(Objective& unpenalized, SparseRows root)
      : unpenalized_(unpenalized), root_(std::move(root)) {}

  [[nodiscard]] Evaluation evaluate(const Vector& coef, Depth depth, double ceiling) override;
  [[nodiscard]] std::optional<Factorization> factor(const Evaluation& at, const Vector& coef,
                                                    const SparseRows& penalty_root) override;

  // Adds the penalty to an evaluation of the unpenalised objective at `coef`. This saves a pass
  // over the data when the penalty is chosen after that evaluation has been seen.
  [[nodiscard]] Evaluation with_penalty(Evaluation at, const Vector& coef) const;

 private:
  Objective& unpenalized_;
  SparseRows root_;
};

}  // namespace hatrix
