// Exact leave-one-out errors of ridge regression, for many penalties in one pass.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// Σ countsᵢ·weightsᵢ·(rᵢ / (1 - hᵢ))² for each column of `shrinkage`, which holds the share that a
// penalty takes from each principal direction.
//
// The design is [X, y]. `basis` takes it to those directions at unit weighted length, and
// `residual` to the least-squares residual. `effects` is y in those directions.
Vector leave_one_out_squares(const Design& design, const Matrix& basis, const Vector& residual,
                             const Vector& effects, const Matrix& shrinkage, RowValues weights,
                             RowValues counts);

}  // namespace hatrix
