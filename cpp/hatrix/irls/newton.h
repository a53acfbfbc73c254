// Newton's method with step halving, optionally under linear restrictions. A model supplies an
// `Objective` to minimise and the `NewtonRules` that say when to stop. All coefficients are in
// working units, which means that they belong to the shifted and scaled columns.
#pragma once

#include "hatrix/irls/objective.h"

namespace hatrix {

// Requires matrix·coef = targets. The rows are independent, and are zero in aliased columns.
struct Restrictions {
  Matrix matrix;
  Vector targets;

  [[nodiscard]] bool hold_at(const Vector& coef) const;
};

struct NewtonState {
  Vector coef;
  Evaluation at;  // The objective, score and information at `coef`.
  int iterations = 0;
  Termination termination = Termination::iteration_limit;
};

struct NewtonStep {
  Vector change;
  double length = 0.0;  // √(change'·information·change)
};

// How a step is shortened when the point that it leads to is infeasible or worse.
struct Halving {
  // A rise of the objective up to this size may be rounding error.
  double rounding = 0.0;
  // If set, such a rise is accepted only where the slope along the step has become flatter.
  bool checks_slope = true;
  // After this many halvings the step shrinks faster, since information that has almost vanished
  // gives a step that is too long by many orders of magnitude.
  int plain_halvings = 8;
  int max_trials = 70;
};

// What a model concludes from the step that Newton's method proposes.
struct Verdict {
  // If given, the iteration ends for this reason, without taking the step.
  std::optional<Termination> stop = std::nullopt;
  // If not set, any feasible point along the step is accepted, even where the objective rises.
  bool must_descend = true;
  // The outcome if no point along the step is accepted.
  Termination if_stuck = Termination::stalled;
};

// The decisions that depend on the model. They are apart from the objective so that the same rules
// serve with and without a penalty. An instance serves one run, and may remember earlier steps.
class NewtonRules {
 public:
  NewtonRules() = default;
  NewtonRules(const NewtonRules&) = delete;
  NewtonRules& operator=(const NewtonRules&) = delete;
  virtual ~NewtonRules() = default;

  // The stopping test. It is applied at every point that meets the restrictions.
  [[nodiscard]] virtual Verdict judge(const NewtonState& state, const Factorization& information,
                                      const NewtonStep& step) = 0;

  // Is called before each step is taken. It may improve the step, and says how to shorten it.
  [[nodiscard]] virtual Halving prepare(Objective& objective, const NewtonState& state,
                                        const Factorization& information, NewtonStep& step) = 0;
};

// Iterates from a feasible state, which need not meet the restrictions yet.
void minimize(Objective& objective, NewtonRules& rules, const Restrictions& restrictions,
              int max_iter, NewtonState& state);

// The step from `coef` to the minimum of the quadratic approximation, subject to the restrictions.
NewtonStep newton_step(const Factorization& information, const Vector& score, const Vector& coef,
                       const Restrictions& restrictions);

// Moves the state by the largest share of `change` that is feasible and, if `must_descend`, no
// worse. Returns that share, or 0 if there is none. If `information` is given, a point is accepted
// only where the information can be factored, and the factorisation is stored there.
double halve_step(Objective& objective, const Vector& change, const Halving& halving,
                  bool must_descend, NewtonState& state, Factorization* information = nullptr);

// Extends a step from `coef`, where the objective is `value`, by up to three further steps that
// reuse the same information and so need only the score. It stops when the next would be shorter
// than `enough`. Returns false, with the step unchanged, if the objective has risen or the steps do
// not shrink fast.
bool prolong(Objective& objective, const Factorization& information, const Vector& coef,
             double value, double enough, NewtonStep& step);

}  // namespace hatrix
