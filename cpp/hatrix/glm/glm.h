// A whole GLM fit. It scales the columns, finds the aliased ones, chooses starting values,
// iterates, and factors the final information.
#pragma once

#include "hatrix/glm/pilot.h"
#include "hatrix/glm/theta.h"

namespace hatrix {

struct GlmResult {
  Vector coef;                  // The coefficients of the shifted and scaled columns.
  Factorization factorization;  // It factors the expected information at `coef`.
  double deviance = 0.0;
  double pearson = 0.0;
  double score_squares = 0.0;  // Rao's statistic under restrictions: score'·information⁻¹·score.
  int iterations = 0;
  Termination termination = Termination::no_start;
  Theta theta;
  std::uint64_t fingerprint = 0;
};

// Fits a GLM to new data. The shifts and scales of `irls` may come from a sample of the rows; on
// return it holds the final ones, and knows the aliased columns. `start` is in the units of the
// data, or is empty. For streamed data the caller may supply a `pilot` fit. Throws NonFiniteData.
GlmResult fit_glm(Irls& irls, Family family, const GlmData& data, const GlmOptions& options,
                  const Vector& start, std::optional<Pilot> pilot = std::nullopt);

// Fits again when the scales and the aliased columns are already known. `start` is in working
// units, or is empty.
GlmResult refit_glm(const Irls& irls, Family family, const GlmData& data, const GlmOptions& options,
                    const Vector& start);

}  // namespace hatrix
