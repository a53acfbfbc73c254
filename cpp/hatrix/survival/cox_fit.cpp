#include "hatrix/core/cholesky.h"
#include "hatrix/core/inspect.h"
#include "hatrix/survival/cox.h"

namespace hatrix {
namespace {

// The Newton step over those of `columns` that earlier ones do not explain, which it leaves there.
Vector cox_step(const CoxDerivatives& at, std::vector<Index>& columns, double tolerance) {
  UpdatableCholesky factor;
  std::vector<Index> kept;
  for (const Index j : columns) {
    if (factor.try_append(at.information(Indices(kept), j), at.information(j, j),
                          tolerance * at.sizes[j])) {
      kept.push_back(j);
    }
  }
  columns = std::move(kept);
  const Indices used(columns);
  Vector step = Vector::Zero(at.score.size());
  step(used) = factor.solve(at.score(used));
  return step;
}

}  // namespace

CoxResult fit_cox(CoxModel& model, Vector start, IterationLimits limits) {
  CoxResult fit;
  fit.coef = std::move(start);
  fit.loglik = fit.start_loglik = model.move_to(fit.coef);
  CoxDerivatives at = model.derivatives();
  if (!at.information.allFinite()) throw NonFiniteData();
  for (Index j = 0; j < model.cols(); ++j) fit.kept.push_back(j);
  Vector step = cox_step(at, fit.kept, 10 * kDependentPivot);
  fit.start_score_squares = step.dot(at.score);
  const Vector sizes = at.information.diagonal().cwiseMax(0.0).cwiseSqrt();
  const double unit = std::sqrt(std::min(model.timeline().weights.mean(), 1.0));

  // A coefficient that is going to infinity keeps its pace, while its standard error outgrows it.
  double pace = kInfinity;
  const auto escapes = [&](double length, double ratio) {
    const Vector moves = step.cwiseProduct(sizes);
    if (moves.norm() > ratio * length) fit.escape = moves;
    return fit.escape.size() > 0;
  };
  for (double previous = kInfinity;; ++fit.iterations) {
    const double length = std::sqrt(std::max(step.dot(at.score), 0.0));
    const bool keeps_pace = step.cwiseProduct(sizes).norm() > pace / 2;
    if (length < 1e-4 * unit && keeps_pace && fit.iterations > 8 && escapes(length, 1e3)) break;
    if (length <= limits.tol * unit || (length < 1e-6 * unit && length > previous * 0.9)) {
      fit.termination = Termination::converged;
      break;
    }
    if (fit.iterations >= limits.max_iter) break;
    previous = length;
    pace = step.cwiseProduct(sizes).norm();

    bool moved = false;
    for (int halvings = 0; halvings < 30 && !moved; ++halvings) {
      const double share = std::ldexp(1.0, -halvings);
      const Vector trial = fit.coef + share * step;
      const double loglik = model.move_to(trial);
      if (!(loglik >= fit.loglik - 1e-12 * (std::abs(fit.loglik) + unit * unit))) continue;
      CoxDerivatives there = model.derivatives();
      std::vector<Index> kept = fit.kept;
      Vector next = cox_step(there, kept, 1e-14);
      if (kept != fit.kept || !next.allFinite()) continue;
      fit.coef = trial;
      fit.loglik = loglik;
      at = std::move(there);
      step = std::move(next);
      moved = true;
    }
    if (!moved) {
      fit.termination = Termination::stalled;
      escapes(length, 30);
      break;
    }
  }
  if (fit.termination == Termination::iteration_limit && fit.iterations > 20) {
    escapes(std::sqrt(std::max(step.dot(at.score), 0.0)), 30);
  }
  fit.information = std::move(at.information);
  return fit;
}

}  // namespace hatrix
