// Adds rows to a least-squares fit of full rank, or removes them, in O(p²) each.
#pragma once

#include "hatrix/core/types.h"

namespace hatrix {

// In working units; see hatrix/_inference/solution.py.
struct UpdatableFit {
  Matrix root;   // upper triangular
  Matrix basis;  // its inverse
  Vector coef;
  double rss = 0.0;
};

// Each column of `rows` is [x, y] times the root of its weight. `sign` is 1 to add and -1 to
// remove. Returns false, leaving `fit` unusable, where rounding would show: a refit is then due.
bool update_fit(UpdatableFit& fit, const MatrixView& rows, double sign);

}  // namespace hatrix
