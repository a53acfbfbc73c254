// Fisher scoring and Newton–Raphson for a GLM, with step-halving, optionally under linear
// restrictions. All coefficients are in working units.
#pragma once

#include <optional>

#include "hatrix/glm/likelihood.h"

namespace hatrix {

// matrix·coef = targets, with independent rows that are zero in aliased columns.
struct Restrictions {
  Matrix matrix;
  Vector targets;
};

struct GlmOptions {
  IterationLimits limits;
  Information information = Information::expected;
  bool firth = false;
  Restrictions restrictions;
};

struct GlmState {
  Vector coef;
  Evaluation at;                                    // at `coef`, with its Gram matrix
  Information information = Information::expected;  // of `at`
  int iterations = 0;
  Termination termination = Termination::iteration_limit;
};

// Evaluates a starting point. The result may be infeasible.
GlmState start_at(const Irls& irls, const Likelihood& likelihood, Vector coef,
                  Depth depth = Depth::gram);

// A feasible point near the solution of the regression that `first` evaluated, which is the pass
// of `start_near_data`. Nothing if none can be found.
std::optional<GlmState> feasible_start(const Irls& irls, const Likelihood& likelihood,
                                       const Evaluation& first, const Factorization& factorization,
                                       const Restrictions& restrictions);

// The point where the predictor is nearly constant, apart from the offset, if that is feasible.
std::optional<GlmState> constant_start(const Irls& irls, const Likelihood& likelihood,
                                       const Restrictions& restrictions);

// Whether a pass for the score alone takes less than half as long as one with the Gram matrix.
bool has_cheap_scores(const Irls& irls);

// Adds to `step`, whose length is `length`, further steps under the same factorisation, until the
// next would be below `enough`. Each costs a pass for the score. Returns whether the first was
// taken: one is not if the objective has risen, or if the steps do not shrink fast.
bool prolong(const Irls& irls, const RowModel& model, const Factorization& factorization,
             const Vector& coef, double objective, double length, double enough, Vector& step);

// Iterates from a feasible state, which need not meet the restrictions yet.
void maximize(const Irls& irls, const Likelihood& likelihood, const GlmOptions& options,
              GlmState& state);

// Of the state's Gram matrix, with the full rank even where weights have vanished.
Factorization factor_state(const Irls& irls, const RowModel& model, const GlmState& state,
                           double limit);

}  // namespace hatrix
