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
  Vector sizes;  // the diagonal before the means were taken from it
};

class CoxModel {
 public:
  // `design` is in working units, and centred. `space` has room for all its numbers, or is empty.
  CoxModel(const Design& design, const SurvivalData& data, std::span<double> space = {});

  [[nodiscard]] Index cols() const { return x_.rows(); }
  [[nodiscard]] const Timeline& timeline() const { return timeline_; }

  // Returns the log-likelihood. The calls below are about these coefficients.
  double move_to(const Vector& coef);

  // With `factors`, each step counts so many times.
  [[nodiscard]] CoxDerivatives derivatives(RowValues factors = {});
  // A column for each row of the data, for a weight of 1.
  void score_residuals(MatrixRef out);
  // A column for each event, in the timeline's order.
  [[nodiscard]] Matrix schoenfeld_residuals() const;

 private:
  // Calls `visit(step, S, D)` with Σ risk·x over the rows at risk, and over the events.
  template <class Visit>
  void sweep_sums(const Stratum& stratum, Vector& all, Vector& tied, const Visit& visit) const;
  [[nodiscard]] Matrix gram_of_means(RowValues factors) const;

  Timeline timeline_;
  Matrix own_space_;
  Eigen::Map<Matrix> x_;  // a column for each row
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
  double start_score_squares = 0.0;  // score'·information⁻¹·score there
  Vector escape;  // how far each coefficient was still moving, if the likelihood has no maximum
  int iterations = 0;
  Termination termination = Termination::iteration_limit;
};

// Newton's method with halving. The rank is decided at `start`. Throws NonFiniteData.
CoxResult fit_cox(CoxModel& model, Vector start, IterationLimits limits);

}  // namespace hatrix
