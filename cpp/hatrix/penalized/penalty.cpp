#include "hatrix/penalized/penalty.h"

#include <algorithm>
#include <cmath>

namespace hatrix {
namespace {

// A yardstick stays between these shares of the largest possible gradient. Below the first,
// rounding would decide; above the second, free columns would be fitted loosely.
constexpr double kLeastYardstick = 1e-7;
constexpr double kMostYardstick = 1e-2;

}  // namespace

Vector Moments::variance() const {
  const Eigen::ArrayXd spread = square.array() - mean.array().square();
  return (spread > 1e-13 * square.array()).select(spread, 0.0);
}

Strength Strength::of(const ColumnSet& set) const { return {l1(set), l2(set), yardstick(set)}; }

double Strength::value(const Vector& coef) const {
  double total = 0.0;
  for (Index j = 0; j < coef.size(); ++j) {
    if (coef[j] != 0) total += std::abs(coef[j]) * (l1[j] + l2[j] * std::abs(coef[j]) / 2);
  }
  return total;
}

double Strength::violation(const Vector& gradient, const Vector& coef) const {
  double worst = 0.0;
  for (Index j = 0; j < coef.size(); ++j) {
    worst = std::max(worst, violation(j, gradient[j], coef[j]));
  }
  return gradient.allFinite() ? worst : kInfinity;
}

Penalty::Penalty(const PenaltyShape& shape, const Moments& moments, double spread)
    : l1_ratio_(shape.l1_ratio), factors_(shape.factors), units_(shape.scale) {
  const Vector variance = moments.variance();
  sizes_ = moments.square.cwiseSqrt() * (spread > 0 ? spread : 1.0);
  for (Index j = 0; j < factors_.size(); ++j) {
    const bool is_constant = variance[j] == 0;
    if (moments.square[j] == 0 || (is_constant && j > 0 && shape.factors[0] == 0)) {
      factors_[j] = kInfinity;
      sizes_[j] = 1.0;
    } else if (shape.standardize) {
      units_[j] = std::sqrt(is_constant ? moments.square[j] : variance[j]);
    }
  }
}

Strength Penalty::at(double lambda) const {
  const Index cols = factors_.size();
  Strength strength{Vector::Zero(cols), Vector::Zero(cols), Vector(cols)};
  for (Index j = 0; j < cols; ++j) {
    strength.yardstick[j] =
        std::clamp(lambda * units_[j], kLeastYardstick * sizes_[j], kMostYardstick * sizes_[j]);
    if (factors_[j] == 0) continue;
    if (factors_[j] == kInfinity || lambda == kInfinity) {
      strength.l1[j] = kInfinity;
      continue;
    }
    const double weight = lambda * factors_[j] * units_[j];
    strength.l1[j] = weight * l1_ratio_;
    strength.l2[j] = weight * (1 - l1_ratio_) * units_[j];
  }
  return strength;
}

double Penalty::largest(const Vector& gradient) const {
  double most = 0.0;
  for (Index j = 0; j < factors_.size(); ++j) {
    if (factors_[j] > 0) most = std::max(most, std::abs(gradient[j]) / (factors_[j] * units_[j]));
  }
  return most / std::max(l1_ratio_, 1e-3);
}

double Penalty::shortfall(double lambda, const Vector& gradient, const Vector& coef) const {
  Strength strength = at(lambda);
  strength.yardstick = strength.yardstick.cwiseMax(lambda * units_);
  return strength.violation(gradient, coef);
}

}  // namespace hatrix
