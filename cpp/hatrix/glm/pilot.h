// Starting values for a large GLM. A pilot fit to a sixteenth of the rows costs half a pass over
// all of them, and saves several.
#pragma once

#include "hatrix/glm/maximize.h"

namespace hatrix {

// Each field is scaled up to all the rows, so the pilots of chunks merge by addition.
struct Pilot {
  Matrix information;
  Vector target;  // The information times the coefficients.
  double deviance = 0.0;
};

// Returns nothing if there are too few rows, or if the pilot fit does not converge at full rank.
std::optional<Pilot> fit_pilot(const Design& design, const Family& family, const GlmData& data);

// Evaluates the pilot's estimate on all rows, including the design's fingerprint. Returns nothing
// if those rows show that the estimate is far off.
std::optional<NewtonState> start_from_pilot(const Irls& irls, const Likelihood& likelihood,
                                            const Pilot& pilot);

}  // namespace hatrix
