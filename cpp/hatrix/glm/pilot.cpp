#include "hatrix/glm/pilot.h"

#include "hatrix/core/algebra.h"
#include "hatrix/core/inspect.h"

namespace hatrix {
namespace {

constexpr Index kPilotStride = 16;
// Separated data need about twenty steps to reach this tolerance, so their pilot fit is rejected.
constexpr IterationLimits kPilotLimits{1e-4, 12};

}  // namespace

std::optional<Pilot> fit_pilot(const Design& design, const Family& family, const GlmData& data) {
  if (design.rows() < kPilotStride * std::max<Index>(2000, 50 * design.cols())) return std::nullopt;
  // The sample is made of runs of adjacent rows. Long runs are read fastest, but sorted data need
  // many runs to be represented.
  const Index run = design.rows() >= 100 * kPilotStride * kPanelRows ? kPanelRows : kRowStep;
  std::vector<Index> rows;
  for (Index first = 0; first + run <= design.rows(); first += run * kPilotStride) {
    for (Index i = first; i < first + run; ++i) rows.push_back(i);
  }
  std::array<std::vector<double>, 3> kept;
  const auto take = [&](RowValues values, std::vector<double>& into) -> RowValues {
    for (std::size_t k = 0; k < rows.size() && !values.empty(); ++k)
      into.push_back(values[rows[k]]);
    return into;
  };
  const Likelihood likelihood(
      family, {take(data.y, kept[0]), take(data.weights, kept[1]), take(data.offset, kept[2])});
  const Irls irls(design.subset(rows));
  const Evaluation first = irls.evaluate({}, likelihood.start_near_data(), Depth::gram);
  const auto f = factor_gram(first.gram, design.cols(), kStepAmplification);
  if (!f || !in_safe_range(first.gram.diagonal())) return std::nullopt;
  std::optional<NewtonState> state = feasible_start(irls, likelihood, first, *f, {});
  if (!state) return std::nullopt;
  maximize(irls, likelihood, {kPilotLimits, Information::observed, false, {}}, *state);
  if (state->termination != Termination::converged) return std::nullopt;
  const double factor = static_cast<double>(design.rows()) / static_cast<double>(rows.size());
  const Matrix information = factor * state->at.gram;
  return Pilot{information, times(information, state->coef), factor * state->at.totals.objective};
}

std::optional<NewtonState> start_from_pilot(const Irls& irls, const Likelihood& likelihood,
                                            const Pilot& pilot) {
  const auto f = factor_gram(pilot.information, pilot.target.size(), kStepAmplification);
  if (!f) return std::nullopt;
  Vector coef = f->coefficients(f->whiten(pilot.target));
  if (has_cheap_scores(irls)) {
    // A few steps with the pilot's information come so near the optimum that one Gram matrix of all
    // the rows serves for the rest of the way.
    GlmObjective objective(irls, likelihood, Information::expected);
    const Evaluation at = objective.evaluate(coef, Depth::score, kInfinity);
    if (!at.feasible()) return std::nullopt;
    NewtonStep step = newton_step(*f, at.score, coef, {});
    if (prolong(objective, *f, coef, at.totals.objective, kInfinity, step)) coef += step.change;
  }
  NewtonState state = start_at(irls, likelihood, std::move(coef), Depth::fingerprint);
  const bool is_near = state.at.feasible() && state.at.totals.objective <= 10 * pilot.deviance;
  if (!is_near || !in_safe_range(state.at.gram.diagonal())) return std::nullopt;
  return state;
}

}  // namespace hatrix
