#include "hatrix/penalized/descent.h"

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

constexpr int kDescentRounds = 12;
constexpr int kConjugateSteps = 40;

struct Descent {
  const Columns& columns;
  const ColumnSet& set;
  const Strength& strength;
  const Vector& weights;
  Vector& scores;
  Vector& coef;
  Vector curvature;

  void sweep() {
    checkpoint();
    for (Index k = 0; k < coef.size(); ++k) {
      const double value = strength.minimize(k, columns.dot(set[k], scores), coef[k], curvature[k]);
      if (value == coef[k]) continue;
      columns.subtract(set[k], value - coef[k], weights, scores);
      coef[k] = value;
    }
  }

  // Towards the minimum over the columns that are in, with their signs as they are.
  [[nodiscard]] Vector newton_step(const Vector& gradient, double tol) const {
    ColumnSet places;
    ColumnSet active;
    for (Index k = 0; k < coef.size(); ++k) {
      if (coef[k] == 0) continue;
      places.push_back(k);
      active.push_back(set[k]);
    }
    const Strength local = strength.of(places);
    const Vector values = coef(places);
    const Vector diagonal = Vector(curvature(places)) + local.l2;
    Vector left = gradient(places);
    left -= local.l2.cwiseProduct(values) + local.l1.cwiseProduct(values.cwiseSign());
    Vector direction = left.cwiseQuotient(diagonal);
    double length = left.dot(direction);
    Vector step = Vector::Zero(coef.size());
    for (int k = 0;
         k < kConjugateSteps && (left.array().abs() > tol * local.yardstick.array()).any(); ++k) {
      checkpoint();
      const Vector image =
          columns.correlate(active, columns.combine(active, direction).cwiseProduct(weights)) +
          local.l2.cwiseProduct(direction);
      const double bend = image.dot(direction);
      if (!(bend > 1e-12 * direction.cwiseAbs2().dot(diagonal))) break;
      step(places) += length / bend * direction;
      left -= length / bend * image;
      const Vector scaled = left.cwiseQuotient(diagonal);
      const double previous = std::exchange(length, left.dot(scaled));
      direction = scaled + length / previous * direction;
    }
    return step;
  }

  // Coefficients stop at zero, so the step is shortened until it descends.
  void take(Vector step) {
    const double before = strength.value(coef);
    for (int tries = 0; tries < 12; ++tries, step /= 3) {
      Vector target = coef + step;
      for (Index k = 0; k < coef.size(); ++k) {
        if (strength.l1[k] > 0 && target[k] * coef[k] < 0) target[k] = 0.0;
      }
      const Vector moved = columns.combine(set, target - coef);
      const Vector fall = moved.cwiseProduct(weights);
      if (strength.value(target) - before + moved.dot(fall / 2 - scores) <= 1e-14 * before) {
        scores -= fall;
        coef = target;
        return;
      }
    }
  }
};

}  // namespace

void descend(const Columns& columns, const ColumnSet& set, const Strength& strength,
             const Vector& weights, Vector scores, double tol, Vector& coef) {
  Descent descent{columns, set, strength, weights, scores, coef, Vector(coef.size())};
  for (Index k = 0; k < coef.size(); ++k) descent.curvature[k] = columns.square(set[k], weights);
  for (int round = 0; round < kDescentRounds; ++round) {
    descent.sweep();
    const Vector gradient = columns.correlate(set, scores);
    const double violation = strength.violation(gradient, coef);
    if (violation <= tol) return;
    descent.take(descent.newton_step(gradient, std::max(tol / 2, violation / 100)));
  }
}

}  // namespace hatrix
