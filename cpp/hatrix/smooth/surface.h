// Loess in two to four predictors.
#pragma once

#include "hatrix/smooth/local.h"

namespace hatrix {

// `x` and `places` have a row for each point, in units that make their columns comparable. With a
// `tolerance`, the fits at the corners of a cell are blended over it, and cells are halved until
// the blend is that close where it is checked.
void loess_surface(const Matrix& x, RowValues weights, RowValues y, const LocalRule& rule,
                   const Matrix& places, double tolerance, const Estimates& out);

}  // namespace hatrix
