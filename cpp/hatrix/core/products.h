// Products of a design, in its working units, with small matrices: a number or a few for each row.
// A matrix with fewer rows than the design has columns multiplies the leading ones.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// out = X·factors.
void multiply(const Design& design, const Matrix& factors, MatrixRef out);

// out[i] = zᵢ'·middle·zᵢ, where zᵢ' is row i of X·basis. An empty `middle` is the identity.
void quadratic_forms(const Design& design, const Matrix& basis, const Matrix& middle,
                     std::span<double> out);

// The whole of √W·X. For designs with fewer rows than columns, where it is the smaller summary.
Matrix materialize(const Design& design, RowValues weights);

}  // namespace hatrix
