#include "hatrix/glm/glm.h"

namespace hatrix {
namespace {

constexpr int kLostSteps = 100;

// The family to start with. If θ is to be estimated and has no starting value, it is Poisson.
Family provisional(const Family& family) {
  if (!family.estimates_theta || family.theta > 0) return family;
  return {.variance = Variance::power, .link = family.link, .power = 1.0};
}

// Alternates between θ and the coefficients, which are orthogonal, so few rounds are needed.
Theta fit_theta(const Irls& irls, Family family, const GlmData& data, const GlmOptions& options,
                NewtonState& state) {
  Theta theta{family.theta > 0 ? family.theta : 1.0};
  Vector predictor;
  int iterations = state.iterations;
  for (int round = 0; round <= options.limits.max_iter; ++round) {
    irls.predict(state.coef, predictor);
    theta = estimate_theta(Likelihood(provisional(family), data), predictor,
                           std::min(theta.value, 1e6));
    const Likelihood likelihood(
        {.variance = family.variance, .link = family.link, .theta = theta.value}, data);
    state = start_at(irls, likelihood, state.coef);
    maximize(irls, likelihood, options, state);
    iterations += state.iterations;
    if (state.iterations == 0 || state.termination != Termination::converged) break;
    if (round == options.limits.max_iter) state.termination = Termination::iteration_limit;
  }
  state.iterations = iterations;
  return theta;
}

GlmResult finish(const Irls& irls, Family family, const GlmData& data, const GlmOptions& options,
                 NewtonState state) {
  GlmResult result;
  const Likelihood first(provisional(family), data);
  maximize(irls, first, options, state);
  // If the weights vanish along the way, the iteration can fail although an optimum exists. So it
  // is tried again from a constant predictor.
  if (state.termination == Termination::stalled ||
      (state.termination == Termination::iteration_limit && state.iterations >= kLostSteps)) {
    if (auto again = constant_start(irls, first, options.restrictions)) {
      maximize(irls, first, options, *again);
      if (again->termination == Termination::converged) state = std::move(*again);
    }
  }
  result.theta.value = family.theta;
  if (family.estimates_theta) {
    result.theta = fit_theta(irls, family, data, options, state);
    family.theta = result.theta.value;
  }
  const Likelihood likelihood(family, data);
  result.factorization = irls.factor_at_full_rank(
      state.at, state.coef, likelihood.model(Information::expected), kSafeAmplification);
  result.score_squares = result.factorization.whiten(state.at.score).squaredNorm();
  result.coef = std::move(state.coef);
  result.deviance = std::max(state.at.totals.objective, 0.0);
  result.pearson = state.at.totals.squares;
  result.iterations = state.iterations;
  result.termination = state.termination;
  return result;
}

Vector to_working(const Irls& irls, const Vector& user) {
  const Scaling& scaling = irls.design().scaling();
  Vector coef = Vector::Zero(user.size());
  for (const Index j : irls.kept()) coef[j] = user[j] / scaling.scale[j];
  coef[0] += scaling.offsets().dot(coef);
  return coef;
}

}  // namespace

GlmResult fit_glm(Irls& irls, Family family, const GlmData& data, const GlmOptions& options,
                  const Vector& start, std::optional<Pilot> pilot) {
  const Likelihood likelihood(provisional(family), data);
  std::optional<NewtonState> state;
  if (start.size() == 0) {
    if (!pilot) pilot = fit_pilot(irls.design(), likelihood.family(), data);
    // If the pilot's rows have full rank, so does the whole design.
    if (pilot) state = start_from_pilot(irls, likelihood, *pilot);
  }
  std::uint64_t hash = state ? state->at.fingerprint : 0;
  if (!state) {
    const auto [first, factorization] = irls.begin(likelihood.start_near_data());
    hash = first.fingerprint;
    state = start.size() > 0 ? start_at(irls, likelihood, to_working(irls, start))
                             : feasible_start(irls, likelihood, first, factorization, {});
  }
  if (!state || !state->at.feasible()) return {};
  GlmResult result = finish(irls, family, data, options, std::move(*state));
  result.fingerprint = hash;
  return result;
}

GlmResult refit_glm(const Irls& irls, Family family, const GlmData& data, const GlmOptions& options,
                    const Vector& start) {
  const Likelihood likelihood(provisional(family), data);
  std::optional<NewtonState> state;
  if (start.size() > 0) state = start_at(irls, likelihood, start);
  if (!state || !state->at.feasible()) {
    const RowModel model = likelihood.start_near_data();
    const Evaluation first = irls.evaluate({}, model, Depth::gram);
    state = feasible_start(irls, likelihood, first,
                           irls.factor(first, {}, model, kStepAmplification), options.restrictions);
  }
  return state ? finish(irls, family, data, options, std::move(*state)) : GlmResult();
}

}  // namespace hatrix
