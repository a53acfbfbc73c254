#include "hatrix/selection/folds.h"

#include "hatrix/core/factorization.h"
#include "hatrix/core/parallel.h"
#include "hatrix/core/products.h"
#include "hatrix/inference/sandwich.h"

namespace hatrix {
namespace {

// In every direction, the other folds must hold at least this share of the information.
constexpr double kLeastRemainingShare = 1e-6;

// Returns the fit's coefficients minus those without the fold, or NaN.
Vector fold_influence(const Design& fold, const Matrix& basis, RowValues scores,
                      RowValues weights) {
  const Index rank = basis.cols();
  Matrix remaining = row_meat(fold, basis, {}, {}, weights, 0).meat;
  remaining *= -1.0;
  Matrix lowered = remaining;
  for (Index j = 0; j < rank; ++j) lowered(j, j) = (remaining(j, j) += 1.0) - kLeastRemainingShare;
  const auto factor = factor_gram(std::move(remaining), rank, kInfinity);
  // The trace of the inverse bounds the least eigenvalue, and usually saves the exact test.
  if (!factor || (factor->inverse.squaredNorm() * kLeastRemainingShare > 1 &&
                  !factor_gram(std::move(lowered), rank, kInfinity))) {
    return Vector::Constant(basis.rows(), kMissing);
  }
  const Matrix sums = cluster_scores(fold, scores, std::vector<std::int32_t>(scores.size()), 1);
  Vector score(rank);
  for (Index j = 0; j < rank; ++j) score[j] = basis.col(j).dot(sums.col(0).head(basis.rows()));
  const Vector step = factor->coefficients(factor->whiten(score));
  Vector influence = Vector::Zero(basis.rows());
  for (Index j = 0; j < rank; ++j) influence += step[j] * basis.col(j);
  return influence;
}

}  // namespace

void held_out_residuals(const Design& design, const Matrix& basis, RowValues residuals,
                        RowValues weights, Indices order, Indices starts, std::span<double> out) {
  const Index folds = std::ssize(starts) - 1;
  // If the folds are few and large, they go one at a time, and the threads share each one's rows.
  const bool shares_rows = folds < 4 * available_threads() && design.rows() > 8192 * folds;
  const auto work = static_cast<double>(design.rows() * design.cols() * (design.cols() + 48));
  parallel_for(folds, shares_rows ? 0.0 : work, [&](Index k) {
    const Indices rows = order.subspan(starts[k], starts[k + 1] - starts[k]);
    const Design fold = design.subset(rows);
    Vector fold_weights(fold.rows());
    Vector values(fold.rows());
    for (Index i = 0; i < fold.rows(); ++i) {
      fold_weights[i] = weights[rows[i]];
      values[i] = residuals[rows[i]] * fold_weights[i];
    }
    multiply(fold, fold_influence(fold, basis, as_values(values), as_values(fold_weights)), values);
    for (Index i = 0; i < fold.rows(); ++i) out[rows[i]] = residuals[rows[i]] + values[i];
  });
}

}  // namespace hatrix
