// The function that Newton's method minimises. It is on the scale of a deviance, -2·log-likelihood,
// so that its score is minus half its gradient and its information is half its Hessian.
#pragma once

#include <optional>

#include "hatrix/irls/engine.h"

namespace hatrix {

class Objective {
 public:
  Objective() = default;
  Objective(const Objective&) = delete;
  Objective& operator=(const Objective&) = delete;
  virtual ~Objective() = default;

  // Computes at least what `depth` asks for. The caller has no use for a point whose value exceeds
  // `ceiling`, so an objective may report such a point as infeasible and skip its derivatives.
  [[nodiscard]] virtual Evaluation evaluate(const Vector& coef, Depth depth, double ceiling) = 0;

  // Factors the information of `at`, which is the latest evaluation and was made at `coef`. Returns
  // nothing if no step can be taken from there. If the information includes a penalty E'E, then
  // `penalty_root` is E, for an objective that factors rows by QR; otherwise it is empty.
  [[nodiscard]] virtual std::optional<Factorization> factor(const Evaluation& at,
                                                            const Vector& coef,
                                                            const SparseRows& penalty_root) = 0;
};

// An objective that is a sum over the rows of a design. It borrows the engine.
class RowObjective : public Objective {
 public:
  RowObjective(const Irls& irls, RowModel model) : irls_(irls), model_(std::move(model)) {}

  [[nodiscard]] Evaluation evaluate(const Vector& coef, Depth depth, double /*ceiling*/) override {
    return irls_.evaluate(coef, model_, depth);
  }

  [[nodiscard]] std::optional<Factorization> factor(const Evaluation& at, const Vector& coef,
                                                    const SparseRows& penalty_root) override {
    return irls_.factor(at, coef, model_, kStepAmplification, 0.0, penalty_root);
  }

 protected:
  const Irls& irls_;
  RowModel model_;
};

}  // namespace hatrix
