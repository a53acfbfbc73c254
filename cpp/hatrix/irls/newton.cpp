#include "hatrix/irls/newton.h"

#include "hatrix/core/algebra.h"

namespace hatrix {

bool Restrictions::hold_at(const Vector& coef) const {
  if (targets.size() == 0) return true;
  const Vector gap = Vector(times(matrix, coef)) - targets;
  const Vector size = matrix.rowwise().norm() * coef.norm();
  return (gap.array().abs() <= 1e-13 * size.array() + 1e-300).all();
}

void minimize(Objective& objective, NewtonRules& rules, const Restrictions& restrictions,
              int max_iter, NewtonState& state) {
  std::optional<Factorization> information = objective.factor(state.at, state.coef, {});
  if (!information) {
    state.termination = Termination::stalled;
    return;
  }
  for (bool is_restricted = restrictions.hold_at(state.coef);; ++state.iterations) {
    NewtonStep step = newton_step(*information, state.at.score, state.coef, restrictions);
    // The objective may have to rise on the way to the restrictions.
    const Verdict verdict =
        is_restricted ? rules.judge(state, *information, step) : Verdict{.must_descend = false};
    if (verdict.stop || state.iterations >= max_iter) {
      state.termination = verdict.stop.value_or(Termination::iteration_limit);
      return;
    }
    const Halving halving = rules.prepare(objective, state, *information, step);
    const double share =
        halve_step(objective, step.change, halving, verdict.must_descend, state, &*information);
    if (share == 0.0) {
      state.termination = verdict.if_stuck;
      return;
    }
    is_restricted = is_restricted || share == 1.0;
  }
}

NewtonStep newton_step(const Factorization& information, const Vector& score, const Vector& coef,
                       const Restrictions& restrictions) {
  const Factorization& f = information;
  Vector effects = f.whiten(score);
  const Index count = restrictions.targets.size();
  if (count > 0) {
    Matrix normals(f.rank(), count);
    for (Index k = 0; k < count; ++k) normals.col(k) = f.whiten(restrictions.matrix.row(k));
    const Factorization across = factor_rows(normals, count, Vector::Zero(count));
    // The projection is applied twice, since the first may lose many digits to cancellation.
    for (int round = 0; round < 2; ++round) {
      const Vector reached = times(restrictions.matrix, Vector(coef + f.coefficients(effects)));
      const Vector gap = restrictions.targets - reached;
      effects += Vector(times(normals, across.coefficients(across.whiten(gap))));
    }
  }
  return {f.coefficients(effects), effects.norm()};
}

double halve_step(Objective& objective, const Vector& change, const Halving& halving,
                  bool must_descend, NewtonState& state, Factorization* information) {
  const double before = state.at.totals.objective;
  const double ceiling = must_descend ? before + halving.rounding : kInfinity;
  const double slope = std::abs(state.at.score.dot(change));
  const auto is_acceptable = [&](const Evaluation& at) {
    if (!at.feasible() || !(at.totals.objective <= ceiling)) return false;
    return !must_descend || !halving.checks_slope || at.totals.objective < before ||
           std::abs(at.score.dot(change)) < slope;
  };
  const auto move_to = [&](Vector coef, Depth depth) {
    Evaluation at = objective.evaluate(coef, depth, ceiling);
    if (!is_acceptable(at)) return false;
    if (at.gram.size() == 0) at = objective.evaluate(coef, Depth::gram, kInfinity);
    if (information != nullptr) {
      std::optional<Factorization> there = objective.factor(at, coef, {});
      if (!there) return false;
      *information = std::move(*there);
    }
    state.coef = std::move(coef);
    state.at = std::move(at);
    return true;
  };
  double share = 1.0;
  for (int trial = 0; trial < halving.max_trials; ++trial) {
    // The full step is usually accepted, so its information is computed in the same pass.
    if (move_to(state.coef + share * change, trial == 0 ? Depth::gram : Depth::score)) return share;
    share /= trial < halving.plain_halvings ? 2 : trial < 40 ? 16 : 1e8;
  }
  return 0.0;
}

bool prolong(Objective& objective, const Factorization& information, const Vector& coef,
             double value, double enough, NewtonStep& step) {
  double length = step.length;
  for (int taken = 0; taken < 3; ++taken) {
    const Evaluation at = objective.evaluate(coef + step.change, Depth::score, kInfinity);
    if (!at.feasible() || at.totals.objective > value * (1 + 1e-12)) return taken > 0;
    const Vector effects = information.whiten(at.score);
    const double rate = effects.norm() / length;
    if (!(rate < 0.2)) return taken > 0;
    step.change += information.coefficients(effects);
    length *= rate;
    if (2 * rate * length < enough) break;
  }
  return true;
}

}  // namespace hatrix
