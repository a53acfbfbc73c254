// A linear model for the robust fits: residuals, and reweighted least-squares steps on the engine.
// Row i of both X and y is multiplied by multipliers[i], which is how prior weights enter.
#pragma once

#include <memory>

#include "hatrix/irls/engine.h"

namespace hatrix {

struct RobustStep {
  Vector step;
  double length = 0.0;  // The step's norm in the metric of the weighted Gram matrix.
  Factorization factorization;
};

// Writes the weights of a panel's rows.
using RowWeights = std::function<void(RowRange rows, double* weights)>;

// The design and response of a robust fit. It borrows its data.
struct RobustProblem {
  Irls irls;
  RowValues y;
  RowValues multipliers;  // Empty means all ones.

  [[nodiscard]] Index rows() const { return irls.design().rows(); }
  [[nodiscard]] Index cols() const { return irls.design().cols(); }
  [[nodiscard]] Index rank() const { return std::ssize(irls.kept()); }
  [[nodiscard]] double multiplier(Index row) const {
    return multipliers.empty() ? 1.0 : multipliers[row];
  }

  // The model whose step is the least-squares fit, for `Irls::begin`.
  [[nodiscard]] RowModel least_squares() const;
  // The model with given weights and scores for the multiplied rows.
  [[nodiscard]] RowModel with_terms(const double* weights, const double* scores) const;

  // These compute the fitted values and the residuals, each times the row's multiplier.
  void predict(const Vector& coef, Vector& values) const;
  [[nodiscard]] Vector residuals(const Vector& coef) const;

  // Regresses `residuals` on X under these weights. A coefficient that the weights leave
  // unidentified gets a step of 0.
  [[nodiscard]] RobustStep reweighted(const Vector& residuals, const RowWeights& weights) const;
  [[nodiscard]] RobustStep reweighted(const Vector& residuals, const Vector& weights) const;

  // Copies some rows of X, each times its multiplier.
  [[nodiscard]] Matrix design_rows(Indices rows) const;
};

// A copy of some rows of a problem, followed by `extra` rows of zeros for the caller to fill.
class Subproblem {
 public:
  Subproblem(const RobustProblem& whole, Indices rows, Index extra = 0);
  Subproblem(const Subproblem&) = delete;
  Subproblem& operator=(const Subproblem&) = delete;
  ~Subproblem() = default;

  Matrix x;
  Vector y;
  RobustProblem problem;
};

// Moves `coef` to pass through one row after another, each time in a direction that keeps the rows
// before it fitted. Rows that depend on those before are skipped.
class Interpolator {
 public:
  // `sizes` puts the columns on one scale. A coefficient whose size is 0 is not moved.
  Interpolator(Vector coef, Vector sizes);

  void offer(const Vector& row, double y);
  [[nodiscard]] bool complete() const { return count_ == directions_.cols(); }
  [[nodiscard]] const Vector& coef() const { return coef_; }

 private:
  Vector coef_;
  Vector inverse_sizes_;
  Matrix directions_;
  Index count_ = 0;
};

// The median absolute value of the nonzero values, or 0 if there is none.
double typical_size(const Vector& values);
// The typical size of each kept column, and 0 for the others, as an Interpolator needs them.
Vector typical_sizes(const Matrix& x, const std::vector<Index>& kept);

// Draws up to `count` distinct rows in increasing order, one from each of that many equal blocks.
std::vector<Index> spread_rows(Index rows, Index count, std::uint64_t seed);

// The k-th smallest value, counting from 0.
double order_statistic(Vector values, Index k);

}  // namespace hatrix
