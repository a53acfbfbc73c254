// Families and links: what a GLM needs to know of each row, for a panel of rows at a time.
#pragma once

#include <cstdint>

#include "hatrix/core/panel.h"

namespace hatrix {

// The logit, probit and cloglog links are for the binomial variance only.
enum class Link : std::uint8_t {
  identity,
  log,
  inverse,
  sqrt,
  inverse_squared,
  logit,
  probit,
  cloglog
};

// The variance functions are μ(1 - μ), μ^power and μ + μ²/θ.
enum class Variance : std::uint8_t { binomial, power, negative_binomial };

struct Family {
  Variance variance = Variance::power;
  Link link = Link::identity;
  double power = 0.0;  // This applies to the power variance only.
  double theta = 0.0;  // This applies to the negative binomial variance only.
  // If set, θ is estimated, starting from `theta` when that is positive.
  bool estimates_theta = false;

  // With a canonical link, the observed information equals the expected information.
  [[nodiscard]] bool is_canonical() const;
  // Whether y can lie on the boundary of the mean's range, as in binomial, count and Tweedie data.
  [[nodiscard]] bool has_edge() const {
    return variance != Variance::power || (power >= 1 && power < 2);
  }
};

// The terms of each row, for a prior weight of 1. V is the variance function, and primes are
// derivatives with respect to the linear predictor η.
struct FamilyRows {
  PanelColumn mean;      // μ
  PanelColumn slope;     // μ'
  PanelColumn bend;      // μ''/μ'
  PanelColumn score;     // (y - μ)·μ'/V
  PanelColumn expected;  // μ'²/V
  PanelColumn observed;  // -score'
  PanelColumn deviance;  // The unit deviance, which is NaN where μ is outside the family's range.
};

void evaluate_family(const Family& family, const double* y, const double* predictor, Index rows,
                     FamilyRows& out);

// The same for any number of rows. The columns of `table` receive the mean, slope, score, expected
// information, observed information and deviance, in that order.
void tabulate_family(const Family& family, RowValues y, RowValues predictor, MatrixRef table);

double link_of(Link link, double mean);

}  // namespace hatrix
