#include "hatrix/glm/maximize.h"

#include "hatrix/core/products.h"
#include "hatrix/irls/fixed_point.h"

namespace hatrix {
namespace {

// Starts from a state with the expected information. Returns the kind that it ends with.
Information run_newton(const Irls& irls, const Likelihood& likelihood, const GlmOptions& options,
                       NewtonState& state) {
  GlmObjective objective(irls, likelihood, options.information);
  if (objective.information() == Information::observed) {
    state.at = objective.evaluate(state.coef, Depth::gram, kInfinity);
  }
  const bool may_prolong = options.restrictions.targets.size() == 0 && has_cheap_scores(irls);
  GlmRules rules(objective, irls.rows(), options.limits.tol, may_prolong);
  minimize(objective, rules, options.restrictions, options.limits.max_iter, state);
  return objective.information();
}

// Firth's equations depend on the leverages. Each round holds the leverages fixed and takes one
// Newton step.
void solve_firth(const Irls& irls, const Likelihood& likelihood, const GlmOptions& options,
                 NewtonState& state) {
  const Index rows = irls.design().rows();
  std::vector<double> leverage(rows);
  const RowModel plain = likelihood.model(Information::expected);
  const RowModel record = [&](RowRange range, const double* predictor, double* weights,
                              double* scores) {
    const RowTotals totals = plain(range, predictor, weights, scores);
    for (Index i = 0; i < range.size(); ++i) leverage[range.begin + i] *= weights[i];
    return totals;
  };
  GlmObjective adjusted(irls, likelihood, Information::expected, leverage);
  const auto round = [&](const Vector& coef) -> std::optional<MapStep> {
    NewtonState here = start_at(irls, likelihood, coef);
    if (!here.at.feasible()) return std::nullopt;
    const Matrix basis = irls.factor_at_full_rank(here.at, coef, plain, kSafeAmplification).basis();
    quadratic_forms(irls.design(), basis, {}, leverage);
    const double unit = adjusted.unit(irls.evaluate(coef, record, Depth::score));
    here.at = adjusted.evaluate(coef, Depth::gram, kInfinity);
    const std::optional<Factorization> f = adjusted.factor(here.at, coef, {});
    if (!f) return std::nullopt;
    const auto [step, length] = newton_step(*f, here.at.score, coef, options.restrictions);
    if (adjusted.is_small_step(here, *f, length, options.limits.tol)) return MapStep{step, true};
    const bool must_descend = length > 1e-3 * unit && options.restrictions.hold_at(coef);
    const double share = halve_step(adjusted, step, adjusted.halving(here.at), must_descend, here);
    if (share == 0.0) return std::nullopt;
    return MapStep{share * step};
  };
  const FixedPoint result =
      iterate(round, state.coef, state.at.gram.diagonal().cwiseSqrt(), 3, options.limits.max_iter);
  state = start_at(irls, likelihood, result.point);
  state.iterations = result.iterations;
  state.termination = result.termination;
}

// Step halving gets stuck at the boundary of the feasible set, short of the optimum. So the optimum
// is approached from inside, with a logarithmic barrier whose weight is reduced in stages.
void follow_barrier(const Irls& irls, const Likelihood& likelihood, GlmOptions options,
                    NewtonState& state) {
  options.information = Information::observed;
  int iterations = 0;
  for (const double softening : {1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10}) {
    const Likelihood softened = likelihood.softened(softening);
    state = start_at(irls, softened, state.coef);
    run_newton(irls, softened, options, state);
    iterations += state.iterations;
  }
  const Termination termination = state.termination;
  state = start_at(irls, likelihood, state.coef);
  state.iterations = iterations;
  state.termination = termination;
}

// Whether some fitted mean is at an end of its range that the link reaches at a finite predictor.
bool touches_edge(const Irls& irls, const Likelihood& likelihood, const Vector& coef) {
  const Family& family = likelihood.family();
  if (!family.has_edge() || family.link >= Link::logit) return false;
  const bool binomial = family.variance == Variance::binomial;
  const bool reaches_zero = family.link == Link::identity || family.link == Link::sqrt;
  if (!binomial && !reaches_zero) return false;
  return irls.evaluate(coef, likelihood.count_edges(), Depth::score).totals.objective > 0;
}

}  // namespace

NewtonState start_at(const Irls& irls, const Likelihood& likelihood, Vector coef, Depth depth) {
  Evaluation at = irls.evaluate(coef, likelihood.model(Information::expected), depth);
  return {std::move(coef), std::move(at)};
}

std::optional<NewtonState> feasible_start(const Irls& irls, const Likelihood& likelihood,
                                          const Evaluation& first,
                                          const Factorization& factorization,
                                          const Restrictions& restrictions) {
  const Vector zero = Vector::Zero(irls.design().cols());
  NewtonState near = start_at(irls, likelihood,
                              newton_step(factorization, first.score, zero, restrictions).change);
  if (near.at.feasible() && !likelihood.has_offset()) return near;
  // An offset with a wide range can leave that start feasible but very far from the optimum.
  std::optional<NewtonState> flat = constant_start(irls, likelihood, restrictions);
  if (near.at.feasible() && !(flat && flat->at.totals.objective < near.at.totals.objective))
    return near;
  return flat;
}

std::optional<NewtonState> constant_start(const Irls& irls, const Likelihood& likelihood,
                                          const Restrictions& restrictions) {
  const Vector zero = Vector::Zero(irls.design().cols());
  const RowModel constant = likelihood.start_at_constant();
  const Evaluation flat = irls.evaluate({}, constant, Depth::gram);
  const Factorization f = irls.factor(flat, {}, constant, kStepAmplification);
  for (const Restrictions& tried : {restrictions, Restrictions{}}) {
    NewtonState inside = start_at(irls, likelihood, newton_step(f, flat.score, zero, tried).change);
    if (inside.at.feasible()) return inside;
  }
  return std::nullopt;
}

void maximize(const Irls& irls, const Likelihood& likelihood, const GlmOptions& options,
              NewtonState& state) {
  if (options.firth) {
    solve_firth(irls, likelihood, options, state);
    return;
  }
  const Vector start = state.coef;
  Information information = run_newton(irls, likelihood, options, state);
  if (touches_edge(irls, likelihood, state.coef)) {
    state.coef = start;
    follow_barrier(irls, likelihood, options, state);
    if (touches_edge(irls, likelihood, state.coef)) {
      if (state.termination != Termination::iteration_limit) {
        state.termination = Termination::boundary;
      }
      return;
    }
    const int spent = std::exchange(state.iterations, 0);
    GlmOptions polish = options;
    polish.information = Information::observed;
    information = run_newton(irls, likelihood, polish, state);
    state.iterations += spent;
  }
  if (information == Information::observed) state.at = start_at(irls, likelihood, state.coef).at;
}

}  // namespace hatrix
