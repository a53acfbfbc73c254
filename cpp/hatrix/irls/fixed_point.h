// Iterates a map that converges only linearly, with Anderson's extrapolation from its last steps.
// An extrapolation that does not shorten the step is discarded, so the plain iteration remains.
#pragma once

#include <functional>
#include <optional>

#include "hatrix/irls/engine.h"

namespace hatrix {

struct MapStep {
  Vector step;           // The map's value minus its argument.
  bool settled = false;  // If set, the argument is accepted as the fixed point.
};

// A map returns nothing at a point where it is not defined.
using FixedPointMap = std::function<std::optional<MapStep>(const Vector&)>;

struct FixedPoint {
  Vector point;
  int iterations = 0;
  Termination termination = Termination::iteration_limit;
};

// Steps are multiplied by `sizes` to put the coordinates on one scale; the map may fill it in
// during its first call. The first `plain_steps` are not extrapolated, so that a map with several
// fixed points keeps to the one that it was heading for. Unless the map was undefined, its last
// call was at the point returned.
FixedPoint iterate(const FixedPointMap& map, Vector start, const Vector& sizes, int plain_steps,
                   int max_iter);

}  // namespace hatrix
