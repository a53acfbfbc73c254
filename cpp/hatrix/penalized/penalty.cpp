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

Vector Strength::violations(const Vector& gradient, const Vector& coef) const {
  Vector all = (gradient.cwiseAbs() - l1).cwiseQuotient(yardstick);
  for (Index j = 0; j < coef.size(); ++j) {
    if (coef[j] != 0) all[j] = violation(j, gradient[j], coef[j]);
  }
  return all;
}

double Strength::violation(const Vector& gradient, const Vector& coef) const {
  if (coef.size() == 0) return 0.0;
  if (std::isnan((0 * gradient).sum())) return kInfinity;  // `allFinite` is not vectorised
  return std::max(0.0, violations(gradient, coef).maxCoeff());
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
  Strength strength{Vector(cols), Vector(cols), Vector()};
  strength.yardstick =
      (lambda * units_).cwiseMax(kLeastYardstick * sizes_).cwiseMin(kMostYardstick * sizes_);
  const double share = l1_ratio_;
  const bool is_null = lambda == kInfinity;
  for (Index j = 0; j < cols; ++j) {  // without branches, since there may be very many columns
    const double factor = factors_[j];
    const double weight = lambda * factor * units_[j];
    const double ridge = weight * (1 - share) * units_[j];
    const bool is_out = (is_null ? kInfinity : factor) == kInfinity;
    const double l1 = is_out ? kInfinity : weight * share;
    const double l2 = is_out ? 0.0 : ridge;
    strength.l1[j] = factor == 0 ? 0.0 : l1;
    strength.l2[j] = factor == 0 ? 0.0 : l2;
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

double Penalty::shortfall(double lambda, Strength strength, const Vector& gradient,
                          const Vector& coef) const {
  strength.yardstick = strength.yardstick.cwiseMax(lambda * units_);
  return strength.violation(gradient, coef);
}

}  // namespace hatrix
