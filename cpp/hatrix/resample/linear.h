// Replicates of a linear fit, a batch at a time against each panel, with no refit and no copy.
//
// Z = √W·X·basis has orthonormal columns. A replicate's result is its change of coefficients in
// those coordinates, one column of the matrix returned, whatever batch it was computed in.
#pragma once

#include "hatrix/core/design.h"
#include "hatrix/resample/draws.h"

namespace hatrix {

struct LinearReplicates {
  Design design;
  Matrix basis;
  RowValues weights;    // empty for ones
  RowValues residuals;  // times √W. A draw of responses multiplies them; there, empty is ones
  Scheme scheme;
};

// For weights v: (Z'VZ)⁻¹Z'Ve, or NaN if the rank is lost. For responses d = v·e: Z'd.
Matrix replicate_changes(const LinearReplicates& data, RowRange replicates);

// The two halves of that for weights, between which chunks are summed: each replicate's Gram matrix
// of [Z, e], flattened into a column; and the change that such a matrix gives.
Matrix replicate_grams(const LinearReplicates& data, RowRange replicates);
Vector reweighted_change(Matrix gram);

// For responses only: Σᵢ inflationᵢ·aᵢⱼ·aᵢₖ·rᵢ², where r = d - Z·change are the replicate's own
// residuals and A = Z·directions. The rows are j = k for each j; with `all_pairs`, then each j < k,
// by k; and last Σ rᵢ². An empty `inflation` is ones.
Matrix replicate_squares(const LinearReplicates& data, RowRange replicates, const Matrix& changes,
                         const Matrix& directions, RowValues inflation, bool all_pairs);

}  // namespace hatrix
