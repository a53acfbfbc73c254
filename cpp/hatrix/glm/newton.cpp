#include "hatrix/glm/newton.h"

#include "hatrix/core/dummies.h"
#include "hatrix/core/products.h"
#include "hatrix/irls/fixed_point.h"

namespace hatrix {
namespace {

// Fisher scoring converges only linearly with a link that is not canonical, and can circle. After
// this many steps the observed information takes over; the answer is the same.
constexpr int kFisherSteps = 5;
constexpr int kMaxHalvings = 70;

struct Direction {
  Vector step;
  double length = 0.0;  // in the metric of the information
};

// The Newton step that ends on the restrictions.
Direction newton_step(const Factorization& f, const Vector& score, const Vector& coef,
                      const Restrictions& restrictions) {
  Vector effects = f.whiten(score);
  const Index count = restrictions.targets.size();
  if (count > 0) {
    Matrix normals(f.rank(), count);
    for (Index k = 0; k < count; ++k) normals.col(k) = f.whiten(restrictions.matrix.row(k));
    const Factorization across = factor_rows(normals, count, Vector::Zero(count));
    // Twice, since the first correction may cancel many digits.
    for (int round = 0; round < 2; ++round) {
      const Vector gap =
          restrictions.targets - restrictions.matrix * (coef + f.coefficients(effects));
      effects += normals * across.coefficients(across.whiten(gap));
    }
  }
  return {f.coefficients(effects), effects.norm()};
}

bool meets(const Restrictions& restrictions, const Vector& coef) {
  if (restrictions.targets.size() == 0) return true;
  const Vector size = restrictions.matrix.rowwise().norm() * coef.norm();
  return ((restrictions.matrix * coef - restrictions.targets).array().abs() <=
          1e-13 * size.array() + 1e-300)
      .all();
}

// Moves along `step` as far as is feasible and, if `descend`, no worse. Returns the share taken.
double halve_step(const Irls& irls, const RowModel& model, const Vector& step, bool descend,
                  double unit, GlmState& state) {
  const double before = state.at.totals.objective;
  const double slope = std::abs(state.at.score.dot(step));
  // Where the objective cannot tell, for rounding, the slope along the step decides.
  const double rounding = 1e-7 * (std::abs(before) + unit * unit) +
                          8 * kEpsilon * state.at.largest_weight * static_cast<double>(irls.rows());
  double share = 1.0;
  for (int halvings = 0; halvings < kMaxHalvings; ++halvings) {
    const Vector coef = state.coef + share * step;
    Evaluation at = irls.evaluate(coef, model, halvings == 0 ? Depth::gram : Depth::score);
    const double rise = at.totals.objective - before;
    const bool is_lower = rise < 0 || (rise <= rounding && std::abs(at.score.dot(step)) < slope);
    if (at.feasible() && (is_lower || !descend)) {
      state.at = halvings == 0 ? std::move(at) : irls.evaluate(coef, model, Depth::gram);
      state.coef = coef;
      return share;
    }
    share /= halvings < 8 ? 2 : halvings < 40 ? 16 : 1e8;  // vanished weights give huge steps
  }
  return 0.0;
}

// Coefficients that have run away make any step look like rounding, so that excuse counts only for
// a step that is small anyway, or for a fit that is exact.
bool is_settled(const Likelihood& likelihood, double length, double tol, RowTotals totals,
                const Factorization& f, const Vector& coef) {
  const double unit = likelihood.unit(totals);
  return is_negligible_step(length, tol, unit, totals.squares, f, coef) &&
         (length <= std::max(tol, 1e-3) * unit || likelihood.is_exact(totals));
}

void use_information(const Irls& irls, const Likelihood& likelihood, Information information,
                     GlmState& state) {
  if (state.information == information || likelihood.family().is_canonical()) return;
  state.information = information;
  state.at = irls.evaluate(state.coef, likelihood.model(information), Depth::gram);
}

void newton_raphson(const Irls& irls, const Likelihood& likelihood, const GlmOptions& options,
                    GlmState& state) {
  const double tol = options.limits.tol;
  bool restricted = meets(options.restrictions, state.coef);
  bool may_prolong = options.restrictions.targets.size() == 0 && has_cheap_scores(irls);
  bool was_small = false;
  double change = 0.0;
  for (int steps = 0;; ++steps, ++state.iterations) {
    if (options.information == Information::observed || steps >= kFisherSteps) {
      use_information(irls, likelihood, Information::observed, state);
    }
    const RowModel model = likelihood.model(state.information);
    const Factorization f = factor_state(irls, model, state, kStepAmplification);
    auto [step, length] = newton_step(f, state.at.score, state.coef, options.restrictions);
    const double unit = likelihood.unit(state.at.totals);
    const RowTotals totals = state.at.totals;
    const bool small = restricted && is_settled(likelihood, length, tol, totals, f, state.coef);
    if (small && (was_small || change <= tol * (totals.objective + unit * unit))) {
      state.termination = Termination::converged;
      return;
    }
    if (state.iterations >= options.limits.max_iter) {
      state.termination = Termination::iteration_limit;
      return;
    }
    // A step of this length leaves about length²/√n, which the same information can correct.
    const double left = length * length / (unit * std::sqrt(static_cast<double>(irls.rows())));
    if (may_prolong && left > tol * unit && left < 1e-3 * length) {
      may_prolong = prolong(irls, model, f, state.coef, totals.objective, length, tol * unit, step);
    }
    const double share = halve_step(irls, model, step, restricted && !small, unit, state);
    if (share == 0.0) {
      const bool close = restricted && length <= std::max(tol, 1e-6) * unit;
      state.termination = close ? Termination::converged : Termination::stalled;
      return;
    }
    restricted = restricted || share == 1.0;
    was_small = small;
    change = std::abs(state.at.totals.objective - totals.objective);
  }
}

// Firth's equations depend on the leverages. Each round fixes them, and takes one Newton step.
void solve_firth(const Irls& irls, const Likelihood& likelihood, const GlmOptions& options,
                 GlmState& state) {
  const Index rows = irls.design().rows();
  std::vector<double> leverage(rows);
  const RowModel plain = likelihood.model(Information::expected);
  const RowModel record = [&](RowRange range, const double* predictor, double* weights,
                              double* scores) {
    const RowTotals totals = plain(range, predictor, weights, scores);
    for (Index i = 0; i < range.size(); ++i) leverage[range.begin + i] *= weights[i];
    return totals;
  };
  const RowModel adjusted = likelihood.model(Information::expected, leverage);
  const auto round = [&](const Vector& coef) -> std::optional<MapStep> {
    GlmState here = start_at(irls, likelihood, coef);
    if (!here.at.feasible()) return std::nullopt;
    const Matrix basis = factor_state(irls, plain, here, kSafeAmplification).basis();
    quadratic_forms(irls.design(), basis, {}, leverage);
    const double unit = likelihood.unit(irls.evaluate(coef, record, Depth::score).totals);
    here.at = irls.evaluate(coef, adjusted, Depth::gram);
    const Factorization f = factor_state(irls, adjusted, here, kStepAmplification);
    const auto [step, length] = newton_step(f, here.at.score, coef, options.restrictions);
    if (is_settled(likelihood, length, options.limits.tol, here.at.totals, f, coef)) {
      return MapStep{step, true};
    }
    const bool descend = length > 1e-3 * unit && meets(options.restrictions, coef);
    const double share = halve_step(irls, adjusted, step, descend, unit, here);
    if (share == 0.0) return std::nullopt;
    return MapStep{share * step};
  };
  const FixedPoint result =
      iterate(round, state.coef, state.at.gram.diagonal().cwiseSqrt(), 3, options.limits.max_iter);
  state = start_at(irls, likelihood, result.point);
  state.iterations = result.iterations;
  state.termination = result.termination;
}

// Halved steps jam against the edge of the feasible set, short of the optimum. So the optimum is
// approached from inside, under a barrier that is lowered in stages.
void follow_barrier(const Irls& irls, const Likelihood& likelihood, GlmOptions options,
                    GlmState& state) {
  options.information = Information::observed;
  int iterations = 0;
  for (const double softening : {1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10}) {
    const Likelihood softened = likelihood.softened(softening);
    state = start_at(irls, softened, state.coef);
    newton_raphson(irls, softened, options, state);
    iterations += state.iterations;
  }
  const Termination termination = state.termination;
  state = start_at(irls, likelihood, state.coef);
  state.iterations = iterations;
  state.termination = termination;
}

// Whether the link reaches the edge of the mean's range at a finite predictor, in some row.
bool touches_edge(const Irls& irls, const Likelihood& likelihood, const Vector& coef) {
  const Family& family = likelihood.family();
  if (!family.has_edge() || family.link >= Link::logit) return false;
  const bool binomial = family.variance == Variance::binomial;
  const bool reaches_zero = family.link == Link::identity || family.link == Link::sqrt;
  if (!binomial && !reaches_zero) return false;
  return irls.evaluate(coef, likelihood.count_edges(), Depth::score).totals.objective > 0;
}

}  // namespace

GlmState start_at(const Irls& irls, const Likelihood& likelihood, Vector coef, Depth depth) {
  Evaluation at = irls.evaluate(coef, likelihood.model(Information::expected), depth);
  return {std::move(coef), std::move(at)};
}

bool has_cheap_scores(const Irls& irls) {
  return irls.design().rows() >= 20'000 && DummySplit(irls.design()).rest().cols() >= 32;
}

bool prolong(const Irls& irls, const RowModel& model, const Factorization& factorization,
             const Vector& coef, double objective, double length, double enough, Vector& step) {
  for (int taken = 0; taken < 3; ++taken) {
    const Evaluation at = irls.evaluate(coef + step, model, Depth::score);
    if (!at.feasible() || at.totals.objective > objective * (1 + 1e-12)) return taken > 0;
    const Vector effects = factorization.whiten(at.score);
    const double rate = effects.norm() / length;
    if (!(rate < 0.2)) return taken > 0;
    step += factorization.coefficients(effects);
    length *= rate;
    if (2 * rate * length < enough) break;
  }
  return true;
}

Factorization factor_state(const Irls& irls, const RowModel& model, const GlmState& state,
                           double limit) {
  Factorization f;
  for (const double floor : {0.0, 1e-16, 1e-8, 1.0}) {
    const double largest = state.at.largest_weight > 1e-200 ? state.at.largest_weight : 1.0;
    f = irls.factor(state.at, state.coef, model, limit, floor * largest);
    if (f.kept == irls.kept()) break;
  }
  return f;
}

std::optional<GlmState> feasible_start(const Irls& irls, const Likelihood& likelihood,
                                       const Evaluation& first, const Factorization& factorization,
                                       const Restrictions& restrictions) {
  const Vector zero = Vector::Zero(irls.design().cols());
  GlmState near =
      start_at(irls, likelihood, newton_step(factorization, first.score, zero, restrictions).step);
  if (near.at.feasible() && !likelihood.has_offset()) return near;
  // A wide offset can leave that start feasible but absurd.
  std::optional<GlmState> flat = constant_start(irls, likelihood, restrictions);
  if (near.at.feasible() && !(flat && flat->at.totals.objective < near.at.totals.objective))
    return near;
  return flat;
}

std::optional<GlmState> constant_start(const Irls& irls, const Likelihood& likelihood,
                                       const Restrictions& restrictions) {
  const Vector zero = Vector::Zero(irls.design().cols());
  const RowModel constant = likelihood.start_at_constant();
  const Evaluation flat = irls.evaluate({}, constant, Depth::gram);
  const Factorization f = irls.factor(flat, {}, constant, kStepAmplification);
  for (const Restrictions& tried : {restrictions, Restrictions{}}) {
    GlmState inside = start_at(irls, likelihood, newton_step(f, flat.score, zero, tried).step);
    if (inside.at.feasible()) return inside;
  }
  return std::nullopt;
}

void maximize(const Irls& irls, const Likelihood& likelihood, const GlmOptions& options,
              GlmState& state) {
  if (options.firth) {
    solve_firth(irls, likelihood, options, state);
    return;
  }
  const Vector start = state.coef;
  newton_raphson(irls, likelihood, options, state);
  if (touches_edge(irls, likelihood, state.coef)) {
    state.coef = start;
    follow_barrier(irls, likelihood, options, state);
    if (touches_edge(irls, likelihood, state.coef)) {
      state.termination = Termination::boundary;
    } else {
      const int spent = std::exchange(state.iterations, 0);
      GlmOptions polish = options;
      polish.information = Information::observed;
      newton_raphson(irls, likelihood, polish, state);
      state.iterations += spent;
    }
  }
  use_information(irls, likelihood, Information::expected, state);
}

}  // namespace hatrix
