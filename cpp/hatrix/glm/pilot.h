// A start for a large GLM: a fit to a sixteenth of the rows costs half a pass and saves several.
#pragma once

#include "hatrix/glm/maximize.h"

namespace hatrix {

// Each field is scaled up to all the rows, so the pilots of chunks merge by addition.
struct Pilot {
  Matrix information;
  Vector target;  // information · coefficients
  double deviance = 0.0;
};

// Nothing if the data are few, or the pilot does not converge at full rank.
std::optional<Pilot> fit_pilot(const Design& design, const Family& family, const GlmData& data);

// Nothing if the other rows show that the pilot is far off. The state has its fingerprint.
std::optional<NewtonState> start_from_pilot(const Irls& irls, const Likelihood& likelihood,
                                            const Pilot& pilot);

}  // namespace hatrix
