// Maximises a GLM's likelihood: starting values, Newton's method, Firth's correction, and optima on
// the boundary of the mean's range. All coefficients are in working units.
#pragma once

#include "hatrix/glm/objective.h"

namespace hatrix {

struct GlmOptions {
  IterationLimits limits;
  Information information = Information::expected;
  bool firth = false;
  Restrictions restrictions;
};

// Evaluates a starting point, with the expected information. The result may be infeasible.
NewtonState start_at(const Irls& irls, const Likelihood& likelihood, Vector coef,
                     Depth depth = Depth::gram);

// Finds a feasible starting point, if it can. `first` is an evaluation of the likelihood's
// `start_near_data`, and `factorization` is that of its Gram matrix.
std::optional<NewtonState> feasible_start(const Irls& irls, const Likelihood& likelihood,
                                          const Evaluation& first,
                                          const Factorization& factorization,
                                          const Restrictions& restrictions);

// The point where the predictor is nearly constant, apart from the offset, if that is feasible.
std::optional<NewtonState> constant_start(const Irls& irls, const Likelihood& likelihood,
                                          const Restrictions& restrictions);

// Iterates from a feasible state, which need not meet the restrictions yet. The state holds the
// expected information both before and after.
void maximize(const Irls& irls, const Likelihood& likelihood, const GlmOptions& options,
              NewtonState& state);

}  // namespace hatrix
