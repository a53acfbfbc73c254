// Cross-validation of least squares without refitting.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// Writes each row's residual from the fit that leaves out its fold, by subtracting the fold from
// the whitened normal equations. A fold gets NaN where that would lose too many digits.
// Fold k has the rows order[starts[k]] to order[starts[k + 1] - 1], and `basis` whitens the design.
void held_out_residuals(const Design& design, const Matrix& basis, RowValues residuals,
                        RowValues weights, Indices order, Indices starts, std::span<double> out);

}  // namespace hatrix
