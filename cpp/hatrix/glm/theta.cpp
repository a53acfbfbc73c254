#include "hatrix/glm/theta.h"

#include <cmath>

#include "hatrix/core/pass.h"

namespace hatrix {
namespace {

struct Derivatives {
  double first = 0.0;
  double second = 0.0;

  void merge(const Derivatives& other) {
    first += other.first;
    second += other.second;
  }
};

// ψ(x) - log x and its derivative, by recurrence and the asymptotic series. Leaving out the
// logarithm keeps the digits of ψ(θ + y) - ψ(θ) when θ is large.
Derivatives digamma_excess(double x) {
  Derivatives excess;
  double z = x;
  while (z < 16) {
    excess.merge({-1 / z, 1 / (z * z)});
    z += 1;
  }
  if (z != x) excess.merge({std::log(z / x), 1 / z - 1 / x});
  const double t = 1 / (z * z);
  excess.first -=
      0.5 / z + t * (1. / 12 - t * (1. / 120 - t * (1. / 252 - t * (1. / 240 - t / 132))));
  excess.second +=
      t * (0.5 + (1. / 6 - t * (1. / 30 - t * (1. / 42 - t * (1. / 30 - t * 5 / 66)))) / z);
  return excess;
}

// The first two derivatives of the log-likelihood with respect to θ.
Derivatives theta_derivatives(const Likelihood& likelihood, const Vector& mean, double theta) {
  std::vector<Derivatives> small_counts(std::min<Index>(mean.size(), 256));
  for (std::size_t k = 0; k < small_counts.size(); ++k) {
    small_counts[k] = digamma_excess(theta + static_cast<double>(k));
  }
  const Derivatives base = small_counts[0];
  return Chunks(mean.size(), 400, 1).reduce([&](RowRange range) {
    Derivatives sum;
    for (Index i = range.begin; i < range.end; ++i) {
      const double y = likelihood.data().y[i];
      const bool tabled = y < static_cast<double>(small_counts.size()) && y == std::floor(y);
      const Derivatives at =
          tabled ? small_counts[static_cast<std::size_t>(y)] : digamma_excess(theta + y);
      const double d = (y - mean[i]) / (mean[i] + theta);
      const double weight = likelihood.weight(i);
      sum.merge({weight * ((at.first - base.first) + (std::log1p(d) - d)),
                 weight * ((at.second - base.second) + d * d / (y + theta))});
    }
    return sum;
  });
}

}  // namespace

Theta estimate_theta(const Likelihood& likelihood, const Vector& predictor, double guess) {
  Vector mean(predictor.size());
  FamilyRows terms;
  for (Index first = 0; first < mean.size(); first += kPanelRows) {
    const Index rows = std::min(kPanelRows, mean.size() - first);
    likelihood.evaluate({first, first + rows}, &predictor[first], terms);
    std::copy_n(terms.mean.data(), rows, &mean[first]);
  }

  // Newton's method in log θ, inside a bracket that every evaluation narrows.
  const double most = std::log(kLargestTheta);
  double low = -30.0;
  double high = most + 1;
  double at = std::log(guess);
  Theta theta;
  for (int step = 0; step < 100; ++step) {
    if (at >= most) return {kLargestTheta, std::numeric_limits<double>::quiet_NaN()};
    theta.value = std::exp(at);
    const Derivatives d = theta_derivatives(likelihood, mean, theta.value);
    theta.se = 1 / std::sqrt(-d.second);
    (d.first > 0 ? low : high) = at;
    const double curvature = d.first + theta.value * d.second;
    const double move =
        curvature < 0 ? std::clamp(-d.first / curvature, -2.0, 2.0) : std::copysign(2.0, d.first);
    if (std::abs(move) < 1e-11 || high - low < 1e-11) break;
    at = at + move > low && at + move < high ? at + move : (low + high) / 2;
  }
  return theta;
}

}  // namespace hatrix
