// Cox's partial likelihood, on one copy of the design in the timeline's order.
//
// The information is a weighted Gram matrix of X, less a Gram matrix of the risk sets' means.
#pragma once

#include "hatrix/irls/engine.h"
#include "hatrix/survival/risk.h"

namespace hatrix {

struct CoxDerivatives {
  Vector score;
  Matrix information;
  // The information's diagonal before the risk sets' means were subtracted. It shows how large the
  // rounding error can be.
  Vector sizes;
};

class CoxModel {
 public:
  // `design` is centred and scaled. The sorted copy of it is stored in `space`, or is allocated
  // here if `space` is empty.
  CoxModel(const Design& design, const SurvivalData& data, std::span<double> space = {});

  [[nodiscard]] Index cols() const { return x_.rows(); }
  [[nodiscard]] const Timeline& timeline() const { return timeline_; }

  // Sets the coefficients that the functions below refer to, and returns the log-likelihood.
  double move_to(const Vector& coef);

  // If `factors` is given, the contribution of each event time is multiplied by its factor.
  [[nodiscard]] CoxDerivatives derivatives(RowValues factors = {});
  // Writes a column of residuals for each row of the data, as if its weight were 1.
  void score_residuals(MatrixRef out);
  // Returns a column of residuals for each event, in the timeline's order.
  [[nodiscard]] Matrix schoenfeld_residuals() const;
  // Whether every event has the largest value of x·direction in its risk set. If so, and the
  // columns that move are not aliased, the likelihood has no maximum (Bryson and Johnson 1981).
  [[nodiscard]] bool rises_forever(const Vector& direction) const;

 private:
  // Calls `visit(step)` at each event time, when `all` holds Σ risk·x over the risk set and `tied`
  // holds the same sum over the step's events.
  template <class Visit>
  void sweep_sums(const Stratum& stratum, Vector& all, Vector& tied, const Visit& visit) const;
  [[nodiscard]] Matrix gram_of_means(RowValues factors) const;

  Timeline timeline_;
  Matrix own_space_;
  Eigen::Map<Matrix> x_;  // The sorted design, transposed so that each row is contiguous.
  Vector offset_;
  Vector predictor_;
  Vector expected_;
  Vector scores_;
  Risks risks_;
};

struct CoxResult {
  Vector coef;
  Matrix information;
  std::vector<Index> kept;
  double loglik = 0.0;
  double start_loglik = 0.0;
  // The score test of the starting point: score'·information⁻¹·score.
  double start_score_squares = 0.0;
  // If the likelihood has no maximum, this is how far each coefficient was still moving. Otherwise
  // it is empty.
  Vector escape;
  int iterations = 0;
  Termination termination = Termination::iteration_limit;
};

// Maximises the partial likelihood. Aliased columns are found at `start`. Throws NonFiniteData.
CoxResult fit_cox(CoxModel& model, Vector start, IterationLimits limits);

}  // namespace hatrix
