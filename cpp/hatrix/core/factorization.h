// The one factorisation that decides a fit's rank, coefficients and covariance.
//
// For the weighted design X in working units, X = Q·root with Q orthonormal. Columns are taken in
// order, so of two collinear columns the later one is aliased. Columns after the first
// `predictors` are responses: they are carried along and never pivoted on.
#pragma once

#include <optional>
#include <vector>

#include "hatrix/core/types.h"

namespace hatrix {

struct Factorization {
  Index predictors = 0;
  std::vector<Index> kept;  // the columns that are not aliased
  Matrix root;              // rank × columns, in row echelon form
  Matrix triangle;          // the kept columns of `root`
  Matrix inverse;           // of `triangle`
  Vector norms;             // of all columns
  Vector remainders;        // the residual sum of squares of each response

  [[nodiscard]] Index rank() const { return std::ssize(kept); }

  // The trace of the inverse Gram matrix of the kept columns at unit length: the factor by which
  // rounding in a Gram matrix is amplified. QR suffers only its square root.
  [[nodiscard]] double amplification() const;

  // The logarithm of the determinant of the kept columns' Gram matrix.
  [[nodiscard]] double log_determinant() const;

  // root⁻ᵀ·v and root⁻¹·v over the kept columns. Vectors over predictors are zero where aliased.
  [[nodiscard]] Vector whiten(const Vector& score) const;
  [[nodiscard]] Vector coefficients(const Vector& effects) const;

  // predictors × rank, such that X·basis = Q.
  [[nodiscard]] Matrix basis() const;
};

// The root of the diagonal of (X'WX)⁻¹ in the caller's units; NaN where aliased.
// `offsets` is as for `factor_rows`.
Vector unscaled_errors(const Factorization& factorization, const Vector& scale,
                       const Vector& offsets);

// Above this amplification a Gram matrix would leave fewer than about 11 digits in the covariance.
inline constexpr double kSafeAmplification = 1e5;

// By Cholesky. Gives nothing where the amplification exceeds `limit`, as it does without full rank.
std::optional<Factorization> factor_gram(Matrix gram, Index predictors, double limit);

// By Householder QR of any `rows` that have the design's Gram matrix: its triangular factor, or the
// design itself. `offsets` is shift · scale for each column, in multiples of the intercept column.
// `storage` is as `Design::storage_rounding` gives it, or empty.
Factorization factor_rows(Matrix rows, Index predictors, const Vector& offsets,
                          const Vector& storage = {});

}  // namespace hatrix
