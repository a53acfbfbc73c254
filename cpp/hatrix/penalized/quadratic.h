// The elastic net of a quadratic loss whose Gram matrix is at hand.
//
// Coordinate descent lets columns in, but crawls where they are correlated. So each round also
// solves exactly for the columns that are in, with a Cholesky factor that follows them.
#pragma once

#include "hatrix/core/cholesky.h"
#include "hatrix/penalized/penalty.h"

namespace hatrix {

class QuadraticLasso {
 public:
  [[nodiscard]] Index size() const { return size_; }

  void reset(Matrix gram);
  // `columns` are the new columns of the Gram matrix, with its new rows last.
  void grow(const Matrix& columns);
  // Leaves only these columns, given in increasing order.
  void keep(const ColumnSet& kept);

  // Moves `coef` and its `gradient` to within `tol` of the optimum, if `max_rounds` suffice.
  void solve(const Strength& strength, double tol, int max_rounds, Vector& coef, Vector& gradient);

 private:
  [[nodiscard]] auto column(Index j) const { return gram_.col(j).head(size_); }
  void drop(Index k);
  void admit_independent(const ColumnSet& entering, const Strength& strength);
  void admit(Index j, const Strength& strength, Vector& coef, const Vector& gradient);
  void newton(const Strength& strength, bool is_bold, Vector& coef, const Vector& gradient);
  void follow(const Vector& change, Vector& gradient) const;

  Matrix gram_;  // with room to grow
  Index size_ = 0;
  UpdatableCholesky factor_;
  ColumnSet active_;  // the factor's columns
  Vector ridge_;      // what its diagonal includes, for each of them
};

}  // namespace hatrix
