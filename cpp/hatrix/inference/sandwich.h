// The meat of sandwich covariances, for any model whose score for row i is scores[i] · xᵢ.
//
// `basis` whitens the design: Z = X·basis has Z'WZ = I, so the bread is the identity. Forming the
// meat from Z, not X, keeps an ill-conditioned design from losing its digits twice.
#pragma once

#include <vector>

#include "hatrix/core/design.h"

namespace hatrix {

struct RowMeat {
  Matrix meat;
  std::vector<Index> saturated;  // rows of leverage 1, left out of the meat
};

// Σ countsᵢ · scoresᵢ² / (1 - hᵢ)^power · zᵢzᵢ', with leverage hᵢ = weightsᵢ · zᵢ'zᵢ.
// `power` is 0, 1 or 2: HC0, HC2 and HC3. With no scores and counts of any sign, it is a Hessian.
RowMeat row_meat(const Design& design, const Matrix& basis, RowValues scores, RowValues weights,
                 RowValues counts, int power);

// Σ scoresᵢ · xᵢ over each cluster: a column for each of them, not whitened.
// Every code is in [0, clusters).
Matrix cluster_scores(const Design& design, RowValues scores, Codes codes, Index clusters);

// Newey and West's meat, with Bartlett weights up to `lags`, in a time that hardly depends on them.
Matrix serial_meat(const Design& design, const Matrix& basis, RowValues scores, Index lags);

}  // namespace hatrix
