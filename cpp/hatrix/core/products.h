// Products of a design, shifted and scaled, with small matrices. Each gives a few numbers a row.
// A matrix with fewer rows than the design has columns multiplies the leading ones.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// Sets `out` to X·factors.
void multiply(const Design& design, const Matrix& factors, MatrixRef out);

// Returns AB for large matrices. Unlike `times` it can be interrupted, and a triangular B costs
// half.
Matrix tiled_product(const Matrix& a, const Matrix& b);

// Sets out[i] to zᵢ'·middle·zᵢ, where zᵢ' is row i of X·basis. `middle` is symmetric, or empty for
// the identity.
void quadratic_forms(const Design& design, const Matrix& basis, const Matrix& middle,
                     std::span<double> out);

// Returns all of √W·X. With fewer rows than columns, that is smaller than the Gram matrix.
Matrix materialize(const Design& design, RowValues weights);

}  // namespace hatrix
