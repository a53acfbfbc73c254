// Products of a design, in its working units, with small matrices: a number or a few for each row.
// A matrix with fewer rows than the design has columns multiplies the leading ones.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// out = X·factors.
void multiply(const Design& design, const Matrix& factors, MatrixRef out);

// Returns AB for large matrices. Unlike `times` it can be interrupted, and a triangular B costs
// half.
Matrix tiled_product(const Matrix& a, const Matrix& b);

// out[i] = zᵢ'·middle·zᵢ, where zᵢ' is row i of X·basis. `middle` is symmetric, or empty for
// the identity.
void quadratic_forms(const Design& design, const Matrix& basis, const Matrix& middle,
                     std::span<double> out);

// The whole of √W·X. For designs with fewer rows than columns, where it is the smaller summary.
Matrix materialize(const Design& design, RowValues weights);

}  // namespace hatrix
