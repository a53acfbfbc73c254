// Updates of a QR factorisation as columns enter and leave a model.
#pragma once

#include <vector>

#include "hatrix/core/types.h"

namespace hatrix {

// `rows` has a column for each row of Q'[X, y], of which the first `rank` belong to the model's
// triangle. Householder reflections of the others add each of the `candidates` to the triangle in
// turn, unless the norm of its remaining part is at most `tolerance`. Returns those that were
// added.
std::vector<Index> extend_triangle(MatrixRef rows, Index rank, Indices candidates,
                                   double tolerance);

}  // namespace hatrix
