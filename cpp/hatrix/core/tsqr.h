// Householder QR of a tall matrix, one panel at a time (TSQR).
#pragma once

#include "hatrix/core/panel.h"

namespace hatrix {

// The upper triangular R with R'R = X'X, for the rows X absorbed so far. Q is not kept.
class Triangle {
 public:
  explicit Triangle(Index cols) : r_(Matrix::Zero(cols, cols)) {}

  // Replaces R by the triangular factor of R stacked on the panel, and overwrites the panel.
  void absorb(Panel& panel, Lookahead* lookahead = nullptr);
  void merge(const Triangle& other);
  [[nodiscard]] const Matrix& matrix() const { return r_; }

 private:
  Matrix r_;
};

}  // namespace hatrix
