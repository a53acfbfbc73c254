#include "hatrix/resample/variates.h"

#include <cmath>

namespace hatrix {
namespace {

// Below this mean, counts are drawn by inversion. Above it, by Hörmann's transformed rejection
// (1993), whose constants these are.
constexpr double kRejectionMean = 10;

// Uses Stirling's series, because lgamma writes to a global variable and so is not thread-safe.
double log_factorial(double k) {
  double product = 1.0;
  while (k < 16) product *= ++k;
  const double t = 1 / (k * k);
  return (k + 0.5) * std::log(k) - k + 0.9189385332046728 +
         (1. / 12 - t * (1. / 360 - t * (1. / 1260 - t / 1680))) / k - std::log(product);
}

// Draws a count by inverting its distribution function. `ratio(k)` is P(k + 1)/P(k).
template <class Ratio>
double invert(Random& random, double first_mass, const Ratio& ratio) {
  for (;;) {  // This repeats only if rounding made the probabilities sum to less than u.
    double u = random.uniform();
    double mass = first_mass;
    for (int k = 0; mass > 0; ++k) {
      if (u <= mass) return k;
      u -= mass;
      mass *= ratio(k);
    }
  }
}

struct Hat {
  double a, b, centre, squeeze, height;
};

template <class LogMass>
double reject(Random& random, const Hat& hat, double largest, const LogMass& log_mass) {
  for (;;) {
    const double u = random.uniform() - 0.5;
    const double v = random.uniform();
    const double edge = 0.5 - std::abs(u);
    const double k = std::floor((2 * hat.a / edge + hat.b) * u + hat.centre);
    if (k < 0 || k > largest) continue;
    if (edge >= 0.07 && v <= hat.squeeze) return k;
    if (std::log(v * hat.height / (hat.a / (edge * edge) + hat.b)) <= log_mass(k)) return k;
  }
}

}  // namespace

// The ratio of uniforms, with Kinderman and Monahan's bounds on the logarithm.
double draw_normal(Random& random) {
  for (;;) {
    const double u = random.uniform();
    const double x = 1.7155277699214135 * (random.uniform() - 0.5) / u;  // √(8/e)
    if (x * x <= 5 - 5.136101666750966 * u || x * x <= -4 * std::log(u)) return x;
  }
}

// Marsaglia and Tsang (2000).
double draw_gamma(Random& random, double shape) {
  if (shape < 1) {
    const double raised = draw_gamma(random, shape + 1);
    return raised * std::pow(random.uniform(), 1 / shape);
  }
  const double d = shape - 1.0 / 3;
  for (;;) {
    const double x = draw_normal(random);
    const double step = x / std::sqrt(9 * d);
    if (step <= -1) continue;
    const double excess = step * (3 + step * (3 + step));  // (1 + step)³ - 1
    if (std::log(random.uniform()) < x * x / 2 + d * (3 * std::log1p(step) - excess)) {
      return d * (1 + excess);
    }
  }
}

double draw_poisson(Random& random, double mean) {
  if (mean < kRejectionMean) {
    return invert(random, std::exp(-mean), [&](int k) { return mean / (k + 1); });
  }
  // Beyond this mean, the normal approximation is more accurate than the log probabilities.
  if (!(mean < 1e11)) return std::round(mean + std::sqrt(mean) * draw_normal(random));
  const double b = 0.931 + 2.53 * std::sqrt(mean);
  const Hat hat{-0.059 + 0.02483 * b, b, mean + 0.43, 0.9277 - 3.6224 / (b - 2),
                1.1239 + 1.1328 / (b - 3.4)};
  return reject(random, hat, 1e15,
                [&](double k) { return k * std::log(mean) - mean - log_factorial(k); });
}

double draw_binomial(Random& random, double trials, double probability) {
  if (probability > 0.5) return trials - draw_binomial(random, trials, 1 - probability);
  if (!(probability > 0) || trials == 0) return 0.0;
  const double odds = probability / (1 - probability);
  if (trials * probability < kRejectionMean) {
    return invert(random, std::exp(trials * std::log1p(-probability)),
                  [&](int k) { return odds * (trials - k) / (k + 1); });
  }
  const double spread = std::sqrt(trials * probability * (1 - probability));
  const double b = 1.15 + 2.53 * spread;
  const Hat hat{-0.0873 + 0.0248 * b + 0.01 * probability, b, trials * probability + 0.5,
                0.92 - 4.2 / b, (2.83 + 5.1 / b) * spread};
  const double mode = std::floor((trials + 1) * probability);
  return reject(random, hat, trials, [&](double k) {
    return log_factorial(mode) - log_factorial(k) + log_factorial(trials - mode) -
           log_factorial(trials - k) + (k - mode) * std::log(odds);
  });
}

// Michael, Schucany and Haas (1976), with the root in the form that does not cancel.
double draw_inverse_gaussian(Random& random, double mean, double shape) {
  const double t = mean * std::pow(draw_normal(random), 2) / (2 * shape);
  const double ratio = 1 + t + std::sqrt(t * (2 + t));
  return random.uniform() * (1 + ratio) <= ratio ? mean / ratio : mean * ratio;
}

}  // namespace hatrix
