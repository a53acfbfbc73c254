// The elastic net's penalty on each working coefficient, and its optimality conditions.
//
// The first column is always the intercept. Standardising a column scales its penalty, so the data
// are never rescaled. A gradient here is X'·scores / Σw: that of the loss, with its sign changed.
#pragma once

#include <vector>

#include "hatrix/core/types.h"

namespace hatrix {

using ColumnSet = std::vector<Index>;

struct PenaltyShape {
  double l1_ratio = 1.0;
  bool standardize = true;
  Vector factors;  // 0 leaves a column free, and infinity leaves it out
  Vector scale;    // of the working units
};

// The weighted means of each column and of its square.
struct Moments {
  Vector mean;
  Vector square;

  // Exactly 0 for a column that is constant up to rounding.
  [[nodiscard]] Vector variance() const;
};

// The penalty Σ l1·|β| + l2·β²/2 at one λ.
struct Strength {
  Vector l1;
  Vector l2;
  Vector yardstick;  // what each column's violation is measured against

  [[nodiscard]] Strength of(const ColumnSet& set) const;
  [[nodiscard]] double value(const Vector& coef) const;

  // By how much column j misses the optimality conditions, in yardsticks.
  [[nodiscard]] double violation(Index j, double gradient, double coef) const {
    const double excess = coef == 0
                              ? std::abs(gradient) - l1[j]
                              : std::abs(gradient - l2[j] * coef - std::copysign(l1[j], coef));
    return excess / yardstick[j];
  }
  [[nodiscard]] Vector violations(const Vector& gradient, const Vector& coef) const;
  // The worst of those.
  [[nodiscard]] double violation(const Vector& gradient, const Vector& coef) const;

  // The minimum along column j, whose second derivative is `curvature`.
  [[nodiscard]] double minimize(Index j, double gradient, double coef, double curvature) const {
    const double pull = gradient + curvature * coef;
    if (!(std::abs(pull) > l1[j]) || !(curvature + l2[j] > 0)) return 0.0;
    return (pull - std::copysign(l1[j], pull)) / (curvature + l2[j]);
  }
};

class Penalty {
 public:
  // `spread` is the size of the response's variation.
  Penalty(const PenaltyShape& shape, const Moments& moments, double spread);

  // An infinite λ leaves only the free columns.
  [[nodiscard]] Strength at(double lambda) const;
  // The least λ at which no penalised column enters, from the gradient at an infinite λ.
  [[nodiscard]] double largest(const Vector& gradient) const;
  // The worst violation as a share of λ: the figure that is reported.
  [[nodiscard]] double shortfall(double lambda, Strength strength, const Vector& gradient,
                                 const Vector& coef) const;

 private:
  double l1_ratio_;
  Vector factors_;
  Vector units_;  // a working coefficient times this is the penalised one
  Vector sizes_;  // the largest gradient that the data could give
};

}  // namespace hatrix
