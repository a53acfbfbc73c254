// A GLM's deviance as an objective for Newton's method, with its stopping test.
#pragma once

#include "hatrix/glm/likelihood.h"
#include "hatrix/irls/newton.h"

namespace hatrix {

// It borrows the engine, the likelihood and the leverages, which are as for `Likelihood::model`.
class GlmObjective final : public RowObjective {
 public:
  GlmObjective(const Irls& irls, const Likelihood& likelihood, Information information,
               RowValues leverage = {});

  // A GLM can always take a step, even where its weights have vanished.
  [[nodiscard]] std::optional<Factorization> factor(const Evaluation& at, const Vector& coef,
                                                    const SparseRows& penalty_root) override;

  [[nodiscard]] Information information() const { return information_; }
  // Applies to later evaluations. The deviance and the score do not depend on the choice.
  void use_observed_information();

  [[nodiscard]] double unit(const Evaluation& at) const { return likelihood_.unit(at.totals); }
  // Whether a step of this length is within `tol` standard errors, or could be rounding error.
  [[nodiscard]] bool is_small_step(const NewtonState& state, const Factorization& information,
                                   double length, double tol) const;
  [[nodiscard]] Halving halving(const Evaluation& at) const;

 private:
  const Likelihood& likelihood_;
  Information information_;
  RowValues leverage_;
};

class GlmRules final : public NewtonRules {
 public:
  // With `may_prolong`, one information matrix serves for several steps while they shrink fast.
  GlmRules(GlmObjective& glm, Index rows, double tol, bool may_prolong)
      : glm_(glm), rows_(rows), tol_(tol), may_prolong_(may_prolong) {}

  [[nodiscard]] Verdict judge(const NewtonState& state, const Factorization& information,
                              const NewtonStep& step) override;
  [[nodiscard]] Halving prepare(Objective& objective, const NewtonState& state,
                                const Factorization& information, NewtonStep& step) override;

 private:
  GlmObjective& glm_;
  Index rows_;
  double tol_;
  bool may_prolong_;
  int steps_ = 0;
  bool was_small_ = false;
  double previous_deviance_ = 0.0;
};

// Whether a pass for the score alone takes less than half as long as one with the Gram matrix.
bool has_cheap_scores(const Irls& irls);

}  // namespace hatrix
