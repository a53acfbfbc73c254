// The elastic net of a quadratic loss, over too many columns for their Gram matrix. Sweeps of
// coordinate descent decide which columns are in, and conjugate gradients solve for those.
#pragma once

#include "hatrix/penalized/columns.h"

namespace hatrix {

// `scores` are those at `coef`, and `weights` their slopes. It may stop short of `tol`.
void descend(const Columns& columns, const ColumnSet& set, const Strength& strength,
             const Vector& weights, Vector scores, double tol, Vector& coef);

}  // namespace hatrix
