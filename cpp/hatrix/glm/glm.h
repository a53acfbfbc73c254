// A whole GLM fit: working units, rank, a start, the iteration, and the final factorisation.
#pragma once

#include "hatrix/glm/pilot.h"
#include "hatrix/glm/theta.h"

namespace hatrix {

struct GlmResult {
  Vector coef;                  // in working units
  Factorization factorization;  // of the expected information at `coef`
  double deviance = 0.0;
  double pearson = 0.0;
  double score_squares = 0.0;  // score'·information⁻¹·score: Rao's statistic, under restrictions
  int iterations = 0;
  Termination termination = Termination::no_start;
  Theta theta;
  std::uint64_t fingerprint = 0;
};

// `irls` is new, over a design in sampled working units, and is left with the final units and the
// rank. `start` is in the caller's units, or empty. A negative binomial θ of 0 is estimated, and a
// negative one likewise, starting from its size.
// Rows that live elsewhere may bring their `pilot`. Throws NonFiniteData.
GlmResult fit_glm(Irls& irls, Family family, const GlmData& data, const GlmOptions& options,
                  const Vector& start, std::optional<Pilot> pilot = std::nullopt);

// Fits again where the units and rank are settled, from working coefficients if there are any.
GlmResult refit_glm(const Irls& irls, Family family, const GlmData& data, const GlmOptions& options,
                    const Vector& start);

}  // namespace hatrix
