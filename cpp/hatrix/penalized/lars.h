// The lasso's exact path, which is linear between the penalties where a column enters or leaves
// (Efron, Hastie, Johnstone and Tibshirani, 2004).
#pragma once

#include "hatrix/penalized/path.h"

namespace hatrix {

// At most `max_knots` points, of Gaussian data with an `l1_ratio` of 1. Throws NonFiniteData.
LassoPath lars_path(Columns& columns, const GlmData& data, const PenaltyShape& shape,
                    Index max_knots);

}  // namespace hatrix
