// The Cholesky factor of a matrix that gains and loses one row and column at a time, in O(size²).
#pragma once

#include "hatrix/core/types.h"

namespace hatrix {

class UpdatableCholesky {
 public:
  [[nodiscard]] Index size() const { return size_; }
  void clear() { size_ = 0; }

  // x ← L⁻¹x for each column, reading the factor once.
  void forward(MatrixRef columns) const;
  // x ← L⁻ᵀx.
  void backward(Vector& x) const;
  // `forward` of a vector whose first `done` entries have had it already.
  void forward_rest(Vector& x, Index done) const;
  [[nodiscard]] Vector solve(Vector x) const {
    forward(x);
    backward(x);
    return x;
  }

  // `row` is `forward` of the new column, and `pivot` the root of what is left of its diagonal.
  void append(const Vector& row, double pivot);
  // Appends a column unless its pivot² is at most `least`.
  bool try_append(Vector column, double diagonal, double least);
  void remove(Index k);

 private:
  Matrix lower_;  // with room to grow
  Index size_ = 0;
};

// A column whose pivot² is below this share of its diagonal depends on the earlier ones.
inline constexpr double kDependentPivot = 1e-12;

}  // namespace hatrix
