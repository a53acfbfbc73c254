#include "hatrix/glm/family.h"

#include <cmath>
#include <numbers>

#include "hatrix/core/pass.h"

namespace hatrix {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kLogRootTwoPi = 0.9189385332046728;

using Values = Eigen::Map<Eigen::ArrayXd>;
using ConstValues = Eigen::Map<const Eigen::ArrayXd>;

// Eigen's exp and log are vectorised; the compiler vectorises the plain loops around them.
void exp_in_place(PanelColumn& x, Index rows) {
  Values(x.data(), round_up(rows, kLanes)) = Values(x.data(), round_up(rows, kLanes)).exp();
}

void log_in_place(PanelColumn& x, Index rows) {
  Values(x.data(), round_up(rows, kLanes)) = Values(x.data(), round_up(rows, kLanes)).log();
}

// Computes μ, μ' and μ''/μ' for the links that every family allows.
void power_link(Link link, const double* predictor, Index rows, FamilyRows& out) {
  const ConstValues eta(predictor, rows);
  Values mean(out.mean.data(), rows);
  Values slope(out.slope.data(), rows);
  Values bend(out.bend.data(), rows);
  if (link == Link::identity) {
    mean = eta;
    slope = 1.0;
    bend = 0.0;
  } else if (link == Link::log) {
    mean = eta.max(-230.0).exp();  // The bound keeps μ³ from underflowing.
    slope = mean;
    bend = 1.0;
  } else if (link == Link::inverse) {
    mean = eta.inverse();
    slope = -mean.square();
    bend = -2 * mean;
  } else if (link == Link::sqrt) {
    for (Index i = 0; i < rows; ++i) mean[i] = eta[i] > 0 ? eta[i] * eta[i] : kNaN;
    slope = 2 * eta;
    bend = eta.inverse();
  } else {
    for (Index i = 0; i < rows; ++i) mean[i] = 1 / std::sqrt(eta[i]);
    slope = -0.5 * mean.cube();
    bend = -1.5 * eta.inverse();
  }
}

// A binomial link's values as logarithms and ratios, which stay accurate where μ or 1 - μ
// underflows.
struct Tails {
  PanelColumn log_mean{};
  PanelColumn log_rest{};  // log(1 - μ)
  PanelColumn up;          // μ'/μ
  PanelColumn down;        // μ'/(1 - μ)
};

void logit_link(const double* eta, Index rows, FamilyRows& out, Tails& tails) {
  PanelColumn& odds = tails.log_rest;
  PanelColumn& log_total = tails.log_mean;
  for (Index i = 0; i < rows; ++i) odds[i] = std::max(-std::abs(eta[i]), -600.0);
  exp_in_place(odds, rows);
  for (Index i = 0; i < rows; ++i) log_total[i] = 1 + odds[i];
  log_in_place(log_total, rows);
  for (Index i = 0; i < rows; ++i) {
    const double large = 1 / (1 + odds[i]);
    const double small = odds[i] * large;
    out.mean[i] = tails.down[i] = eta[i] > 0 ? large : small;
    tails.up[i] = eta[i] > 0 ? small : large;
    out.slope[i] = large * small;
    out.bend[i] = tails.up[i] - tails.down[i];
    tails.log_rest[i] = std::min(-eta[i], 0.0) - log_total[i];
    tails.log_mean[i] = std::min(eta[i], 0.0) - log_total[i];
  }
}

void probit_link(const double* eta, Index rows, FamilyRows& out, Tails& tails) {
  for (Index i = 0; i < rows; ++i) {
    const double z = std::abs(eta[i]);
    const double log_density = -z * z / 2 - kLogRootTwoPi;
    const double density = std::exp(log_density);
    const double tail = std::erfc(z / std::numbers::sqrt2) / 2;
    // Far in the tail, the inverse Mills ratio comes from Laplace's continued fraction.
    const double hazard =
        z < 30 ? density / tail : z + 1 / (z + 2 / (z + 3 / (z + 4 / (z + 5 / z))));
    const double log_tail = log_density - std::log(hazard);
    const bool upper = eta[i] > 0;
    out.mean[i] = upper ? 1 - tail : tail;
    out.slope[i] = density;
    out.bend[i] = -eta[i];
    (upper ? tails.log_rest : tails.log_mean)[i] = z < 30 ? std::log(tail) : log_tail;
    (upper ? tails.log_mean : tails.log_rest)[i] = std::log1p(-tail);
    (upper ? tails.down : tails.up)[i] = hazard;
    (upper ? tails.up : tails.down)[i] = density / (1 - tail);
  }
}

void cloglog_link(const double* eta, Index rows, FamilyRows& out, Tails& tails) {
  for (Index i = 0; i < rows; ++i) {
    const double rate = std::exp(std::clamp(eta[i], -600.0, 300.0));
    out.mean[i] = -std::expm1(-rate);
    out.slope[i] = rate * std::exp(-rate);
    out.bend[i] = 1 - rate;
    tails.log_mean[i] = eta[i] < -600 ? eta[i] : std::log(out.mean[i]);
    tails.log_rest[i] = -rate;
    tails.up[i] = out.slope[i] / out.mean[i];
    tails.down[i] = rate;
  }
}

void bounded_power_link(Link link, const double* eta, Index rows, FamilyRows& out, Tails& tails) {
  power_link(link, eta, rows, out);
  for (Index i = 0; i < rows; ++i) {
    const double rest = link == Link::log ? -std::expm1(eta[i]) : 1 - out.mean[i];
    tails.log_mean[i] = out.mean[i] > 0 ? std::log(out.mean[i]) : kNaN;
    tails.log_rest[i] = rest > 0 ? std::log(rest) : kNaN;
    tails.up[i] = out.slope[i] / out.mean[i];
    tails.down[i] = out.slope[i] / rest;
  }
}

void binomial_rows(Link link, const double* y, const double* eta, Index rows, FamilyRows& out) {
  Tails tails;
  if (link == Link::logit) {
    logit_link(eta, rows, out, tails);
  } else if (link == Link::probit) {
    probit_link(eta, rows, out, tails);
  } else if (link == Link::cloglog) {
    cloglog_link(eta, rows, out, tails);
  } else {
    bounded_power_link(link, eta, rows, out, tails);
  }
  for (Index i = 0; i < rows; ++i) {
    const double success = y[i] * tails.up[i];
    const double failure = (1 - y[i]) * tails.down[i];
    out.score[i] = success - failure;
    out.expected[i] = tails.up[i] * tails.down[i];
    out.observed[i] =
        success * (tails.up[i] - out.bend[i]) + failure * (tails.down[i] + out.bend[i]);
    out.deviance[i] = -2 * (y[i] * tails.log_mean[i] + (1 - y[i]) * tails.log_rest[i]);
  }
  const ConstValues share(y, rows);
  if ((share * (1 - share)).maxCoeff() > 0) {
    Values(out.deviance.data(), rows) +=
        2 * (share * share.max(1e-300).log() + (1 - share) * (1 - share).max(1e-300).log());
  }
}

// Half the unit deviance, for the variance μ^power with power > 0. `log_ratio` is log(y/μ).
void half_power_deviance(double power, const ConstValues& y, const Values& mean,
                         const Values& log_ratio, Values& half) {
  if (power == 1) {
    half = y * log_ratio - (y - mean);
  } else if (power == 2) {
    half = (y - mean) / mean - log_ratio;
  } else if (power == 3) {
    half = (y - mean).square() / (2 * y * mean.square());
  } else {
    // With t = y/μ and a = 2 - power, it is μ^a·((t^a - 1) - a(t - 1)) / (a(a - 1)).
    const double a = 2 - power;
    for (Index i = 0; i < y.size(); ++i) {
      const double raised = y[i] > 0 ? std::expm1(a * log_ratio[i]) : -1.0;
      half[i] = std::pow(mean[i], a) * (raised - a * (y[i] / mean[i] - 1)) / (a * (a - 1));
    }
  }
}

void unbounded_rows(const Family& family, const double* response, const double* eta, Index rows,
                    FamilyRows& out) {
  power_link(family.link, eta, rows, out);
  const ConstValues y(response, rows);
  const Values mean(out.mean.data(), rows);
  const Values slope(out.slope.data(), rows);
  Values deviance(out.deviance.data(), rows);
  std::array<PanelColumn, 3> buffers;
  Values gain(buffers[0].data(), rows);    // μ'/V
  Values growth(buffers[1].data(), rows);  // V'/V
  Values log_ratio(buffers[2].data(), rows);

  const double k = family.variance == Variance::power ? family.power : family.theta;
  if (family.variance == Variance::power && k == 0) {
    gain = slope;
    growth = 0.0;
    deviance = (y - mean).square();
  } else {
    growth = slope / mean;
    log_ratio = (y / mean).max(1e-300).log();
    if (family.variance == Variance::negative_binomial) {
      gain = growth * k / (k + mean);
      growth += slope / (k + mean);
      for (Index i = 0; i < rows; ++i) {
        deviance[i] =
            y[i] * log_ratio[i] - (y[i] + k) * std::log1p((y[i] - mean[i]) / (mean[i] + k));
      }
    } else {
      gain = growth;
      if (k == 2) gain /= mean;
      if (k != 1 && k != 2) gain *= ((1 - k) * mean.log()).exp();
      growth *= k;
      half_power_deviance(k, y, mean, log_ratio, deviance);
    }
    for (Index i = 0; i < rows; ++i) deviance[i] = mean[i] > 0 ? 2 * deviance[i] : kNaN;
  }
  Values score(out.score.data(), rows);
  Values expected(out.expected.data(), rows);
  score = (y - mean) * gain;
  expected = slope * gain;
  Values(out.observed.data(), rows) = expected - score * (Values(out.bend.data(), rows) - growth);
}

// Solves Φ(z) = probability by Newton's method on log Φ, which is concave, starting below the root.
double normal_quantile(double probability) {
  const double tail = std::min(probability, 1 - probability);
  double z = -std::sqrt(-2 * std::log(tail));
  for (int k = 0; k < 8; ++k) {
    const double below = std::erfc(-z / std::numbers::sqrt2) / 2;
    z -= std::log(below / tail) * below / std::exp(-z * z / 2 - kLogRootTwoPi);
  }
  return probability < 0.5 ? z : -z;
}

}  // namespace

bool Family::is_canonical() const {
  if (variance != Variance::power) return variance == Variance::binomial && link == Link::logit;
  return (power == 0 && link == Link::identity) || (power == 1 && link == Link::log) ||
         (power == 2 && link == Link::inverse) || (power == 3 && link == Link::inverse_squared);
}

void evaluate_family(const Family& family, const double* y, const double* predictor, Index rows,
                     FamilyRows& out) {
  if (family.variance == Variance::binomial) {
    binomial_rows(family.link, y, predictor, rows, out);
  } else {
    unbounded_rows(family, y, predictor, rows, out);
  }
}

void tabulate_family(const Family& family, RowValues y, RowValues predictor, MatrixRef table) {
  Chunks(table.rows(), 200, 1).for_each([&](RowRange range) {
    FamilyRows terms;
    for (Index first = range.begin; first < range.end; first += kPanelRows) {
      const Index count = std::min(kPanelRows, range.end - first);
      evaluate_family(family, &y[first], &predictor[first], count, terms);
      Index k = 0;
      for (const PanelColumn* column : {&terms.mean, &terms.slope, &terms.score, &terms.expected,
                                        &terms.observed, &terms.deviance}) {
        std::copy_n(column->data(), count, &table(first, k++));
      }
    }
  });
}

double link_of(Link link, double mean) {
  switch (link) {
    case Link::identity:
      return mean;
    case Link::log:
      return std::log(mean);
    case Link::inverse:
      return 1 / mean;
    case Link::sqrt:
      return std::sqrt(mean);
    case Link::inverse_squared:
      return 1 / (mean * mean);
    case Link::logit:
      return std::log(mean / (1 - mean));
    case Link::probit:
      return normal_quantile(mean);
    case Link::cloglog:
      return std::log(-std::log1p(-mean));
  }
  return kNaN;
}

}  // namespace hatrix
