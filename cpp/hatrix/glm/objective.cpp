#include "hatrix/glm/objective.h"

#include "hatrix/core/split.h"

namespace hatrix {
namespace {

// Fisher scoring converges only linearly with a link that is not canonical, and can cycle. After
// this many steps the observed information takes over; the estimate is the same.
constexpr int kFisherSteps = 5;

}  // namespace

GlmObjective::GlmObjective(const Irls& irls, const Likelihood& likelihood, Information information,
                           RowValues leverage)
    : RowObjective(irls, likelihood.model(information, leverage)),
      likelihood_(likelihood),
      information_(likelihood.family().is_canonical() ? Information::expected : information),
      leverage_(leverage) {}

std::optional<Factorization> GlmObjective::factor(const Evaluation& at, const Vector& coef,
                                                  const SparseRows& penalty_root) {
  return irls_.factor_at_full_rank(at, coef, model_, kStepAmplification, penalty_root);
}

void GlmObjective::use_observed_information() {
  if (likelihood_.family().is_canonical()) return;
  information_ = Information::observed;
  model_ = likelihood_.model(information_, leverage_);
}

// Beside coefficients that have diverged, any step looks like rounding error. So a step is put down
// to rounding only if it is short anyway, or if the fit is exact.
bool GlmObjective::is_small_step(const NewtonState& state, const Factorization& information,
                                 double length, double tol) const {
  const RowTotals totals = state.at.totals;
  const double size = unit(state.at);
  return is_negligible_step(length, tol, size, totals.squares, information, state.coef) &&
         (length <= std::max(tol, 1e-3) * size || likelihood_.is_exact(totals));
}

Halving GlmObjective::halving(const Evaluation& at) const {
  const double size = unit(at);
  return {.rounding = 1e-7 * (std::abs(at.totals.objective) + size * size) +
                      8 * kEpsilon * at.largest_weight * static_cast<double>(irls_.rows())};
}

// A small step means convergence if the deviance has stopped changing, or the last was small too.
Verdict GlmRules::judge(const NewtonState& state, const Factorization& information,
                        const NewtonStep& step) {
  const double unit = glm_.unit(state.at);
  const double deviance = state.at.totals.objective;
  const double change = steps_ == 0 ? 0.0 : std::abs(deviance - previous_deviance_);
  const bool is_small = glm_.is_small_step(state, information, step.length, tol_);
  if (is_small && (was_small_ || change <= tol_ * (deviance + unit * unit))) {
    return {Termination::converged};
  }
  was_small_ = is_small;
  const bool is_close = step.length <= std::max(tol_, 1e-6) * unit;
  return {.must_descend = !is_small,
          .if_stuck = is_close ? Termination::converged : Termination::stalled};
}

Halving GlmRules::prepare(Objective& objective, const NewtonState& state,
                          const Factorization& information, NewtonStep& step) {
  previous_deviance_ = state.at.totals.objective;
  if (++steps_ == kFisherSteps) glm_.use_observed_information();
  // A Newton step leaves an error of about length²/√n, which the same information can correct.
  const double unit = glm_.unit(state.at);
  const double left = step.length * step.length / (unit * std::sqrt(static_cast<double>(rows_)));
  if (may_prolong_ && left > tol_ * unit && left < 1e-3 * step.length) {
    may_prolong_ =
        prolong(objective, information, state.coef, previous_deviance_, tol_ * unit, step);
  }
  return glm_.halving(state.at);
}

bool has_cheap_scores(const Irls& irls) {
  return irls.design().rows() >= 20'000 && SplitDesign(irls.design()).dense().cols() >= 32;
}

}  // namespace hatrix
