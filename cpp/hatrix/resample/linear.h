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
  RowValues weights;  // Empty means all ones.
  // The residuals times √W. Where responses are drawn, the draws multiply these, and empty means
  // all ones.
  RowValues residuals;
  Scheme scheme;
};

// With e the residuals, a draw of weights V changes the coefficients by (Z'VZ)⁻¹Z'Ve, or NaN if it
// loses rank. A draw of multipliers v gives the errors d = v·e, and the change Z'd.
Matrix replicate_changes(const LinearReplicates& data, RowRange replicates);

// For drawn weights, these split `replicate_changes` in two, so that streamed chunks can be summed
// in between. The first returns each replicate's Gram matrix of [Z, e], flattened into a column.
// The second returns the change of coefficients that such a matrix gives.
Matrix replicate_grams(const LinearReplicates& data, RowRange replicates);
Vector reweighted_change(Matrix gram);

// Returns the sums that studentise replicates with drawn responses: Σᵢ inflationᵢ·aᵢⱼ·aᵢₖ·rᵢ²,
// where r = d - Z·change are the replicate's own residuals and A = Z·directions. The first rows of
// the result have j = k. With `all_pairs`, those with j < k follow, ordered by k. The last row is Σ
// rᵢ². An empty `inflation` means all ones.
Matrix replicate_squares(const LinearReplicates& data, RowRange replicates, const Matrix& changes,
                         const Matrix& directions, RowValues inflation, bool all_pairs);

}  // namespace hatrix
