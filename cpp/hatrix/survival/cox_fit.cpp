// Cox's partial likelihood as an objective for Newton's method, with its stopping test.
#include <numeric>

#include "hatrix/core/inspect.h"
#include "hatrix/irls/newton.h"
#include "hatrix/survival/cox.h"

namespace hatrix {
namespace {

// Cholesky's factorisation of the information, in which a column is aliased if its squared pivot is
// at most `tolerance` times its size. It is only for taking steps, so the inverse is not computed.
Factorization factor_columns(const Matrix& information, const std::vector<Index>& columns,
                             const Vector& sizes, double tolerance) {
  Factorization f;
  f.predictors = information.cols();
  f.triangle.setZero(f.predictors, f.predictors);
  f.kept.reserve(columns.size());
  Vector column;
  for (const Index j : columns) {
    column = information.col(j);
    const Vector above = f.whiten(column);
    const double pivot = information(j, j) - above.squaredNorm();
    if (!(pivot > tolerance * sizes[j])) continue;
    f.triangle.col(f.rank()).head(f.rank()) = above;
    f.triangle(f.rank(), f.rank()) = std::sqrt(pivot);
    f.kept.push_back(j);
  }
  f.triangle.conservativeResize(f.rank(), f.rank());
  return f;
}

class CoxObjective final : public Objective {
 public:
  explicit CoxObjective(CoxModel& model) : model_(model), kept_(model.cols()) {
    std::iota(kept_.begin(), kept_.end(), 0);
  }

  [[nodiscard]] const std::vector<Index>& kept() const { return kept_; }

  [[nodiscard]] Evaluation evaluate(const Vector& coef, Depth /*depth*/, double ceiling) override {
    const double loglik = model_.move_to(coef);
    if (ceiling < kInfinity && !(-2 * loglik <= ceiling)) return {{kInfinity}, {}, {}};
    CoxDerivatives at = model_.derivatives();
    sizes_ = std::move(at.sizes);
    return {{-2 * loglik}, std::move(at.score), std::move(at.information)};
  }

  // The information is a difference of two matrices, so there are no rows to factor by QR. The
  // first call finds the aliased columns. A later point is refused if a pivot there is no larger
  // than the rounding error of that difference.
  [[nodiscard]] std::optional<Factorization> factor(const Evaluation& at, const Vector& /*coef*/,
                                                    const SparseRows& /*penalty_root*/) override {
    Factorization f = factor_columns(at.gram, kept_, sizes_, has_rank_ ? 1e-14 : 1e-11);
    if (!std::exchange(has_rank_, true)) kept_ = f.kept;
    if (f.kept != kept_) return std::nullopt;
    return f;
  }

 private:
  CoxModel& model_;
  std::vector<Index> kept_;
  bool has_rank_ = false;
  Vector sizes_;  // These are from the latest evaluation.
};

// Besides convergence, these rules detect a monotone likelihood. A coefficient that is going to
// infinity keeps taking steps of the same size, while its standard error outgrows them. That
// is only a sign, so the direction is then checked against the risk sets.
class CoxRules final : public NewtonRules {
 public:
  // `unit` is the length that counts as one standard error. It is below 1 if the weights are small.
  CoxRules(const CoxModel& model, const Matrix& start_information, double tol, double unit)
      : model_(model),
        sizes_(start_information.diagonal().cwiseMax(0.0).cwiseSqrt()),
        tol_(tol),
        unit_(unit) {}

  [[nodiscard]] Verdict judge(const NewtonState& state, const Factorization& /*information*/,
                              const NewtonStep& step) override {
    if (state.iterations == 0) start_length_ = step.length;
    const double pace = state.iterations == 0 ? kInfinity : moves_.norm();
    const double previous = std::exchange(length_, step.length);
    change_ = step.change;
    moves_ = step.change.cwiseProduct(sizes_);
    const bool drifts = state.iterations > 8 && length_ < 1e-4 * unit_ &&
                        moves_.norm() > pace / 2 && moves_.norm() > 1e3 * length_;
    if (drifts) escape_ = proved_escape(state.coef);
    if (escape_.size() > 0) return {Termination::iteration_limit};
    const bool is_rounding = length_ < 1e-6 * unit_ && length_ > previous * 0.9;
    if (length_ <= tol_ * unit_ || is_rounding) {
      const bool is_moving = drifts && moves_.norm() > 1e-2 * unit_;
      return {is_moving ? Termination::stalled : Termination::converged};
    }
    return {};
  }

  [[nodiscard]] Halving prepare(Objective& /*objective*/, const NewtonState& state,
                                const Factorization& /*information*/,
                                NewtonStep& /*step*/) override {
    return {.rounding = 1e-12 * (std::abs(state.at.totals.objective) + 2 * unit_ * unit_),
            .checks_slope = false,
            .plain_halvings = 30,
            .max_trials = 30};
  }

  [[nodiscard]] double start_length() const { return start_length_; }

  // A scaled direction in which the likelihood rises for ever, or an empty vector if none is known.
  [[nodiscard]] Vector escape(const NewtonState& end) const {
    const bool has_failed =
        end.termination == Termination::stalled ||
        (end.termination == Termination::iteration_limit && end.iterations > 20);
    return has_failed && escape_.size() == 0 ? proved_escape(end.coef) : escape_;
  }

 private:
  // Tries the latest step and then the estimate, each without the coefficients that hardly move.
  [[nodiscard]] Vector proved_escape(const Vector& coef) const {
    for (const Vector* candidate : {&change_, &coef}) {
      const Vector moves = candidate->cwiseProduct(sizes_).cwiseAbs();
      if (!moves.allFinite()) continue;
      for (const double least : {1e-3, 1e-7, 0.5}) {
        const Vector direction = (moves.array() > least * moves.maxCoeff()).select(*candidate, 0.0);
        if (model_.rises_forever(direction)) return direction.cwiseProduct(sizes_);
      }
    }
    return {};
  }

  const CoxModel& model_;
  Vector sizes_;
  double tol_;
  double unit_;
  Vector moves_;  // The latest step, with each coefficient scaled by its information at the start.
  double length_ = kInfinity;
  double start_length_ = 0.0;
  Vector change_;  // The latest step.
  Vector escape_;
};

}  // namespace

CoxResult fit_cox(CoxModel& model, Vector start, IterationLimits limits) {
  CoxObjective objective(model);
  Evaluation first = objective.evaluate(start, Depth::gram, kInfinity);
  if (!first.gram.allFinite()) throw NonFiniteData();
  NewtonState state{std::move(start), std::move(first)};
  const double start_loglik = -state.at.totals.objective / 2;
  const double unit = std::sqrt(std::min(model.timeline().weights.mean(), 1.0));
  CoxRules rules(model, state.at.gram, limits.tol, unit);
  minimize(objective, rules, {}, limits.max_iter, state);
  Vector escape = rules.escape(state);
  return {.coef = std::move(state.coef),
          .information = std::move(state.at.gram),
          .kept = objective.kept(),
          .loglik = -state.at.totals.objective / 2,
          .start_loglik = start_loglik,
          .start_score_squares = rules.start_length() * rules.start_length(),
          .escape = std::move(escape),
          .iterations = state.iterations,
          .termination = state.termination};
}

}  // namespace hatrix
