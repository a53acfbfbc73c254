#include "hatrix/robust/interior_point.h"

#include <algorithm>
#include <numeric>

namespace hatrix {
namespace {

using Eigen::ArrayXd;

constexpr double kToBoundary = 0.9995;

// a and s = 1 - a are the dual's distances to its bounds. The residuals are w - z, and at the
// optimum a·z = s·w = 0.
struct Iterate {
  ArrayXd a, s, z, w;
};

struct Move {
  Vector coef;
  ArrayXd a, z, w;
  double dual_share = 0.0;
  double primal_share = 0.0;
};

class Solver {
 public:
  Solver(const RobustProblem& problem, double q, const Vector& residuals)
      : problem_(problem), q_(q) {
    const Index n = residuals.size();
    const double typical = order_statistic(residuals.cwiseAbs(), n / 2);
    const double slack = std::max(typical, 1e-6 * residuals.cwiseAbs().mean());
    at_ = {ArrayXd::Constant(n, 1 - q), ArrayXd::Constant(n, q),
           (-residuals.array()).max(0.0) + slack, residuals.array().max(0.0) + slack};
  }

  [[nodiscard]] double gap() const { return (at_.a * at_.z + at_.s * at_.w).sum(); }

  // One predictor and one corrector. Returns the change in the coefficients.
  Vector step() {
    over_a_ = at_.a.inverse();
    over_s_ = at_.s.inverse();
    weights_ = (at_.z * over_a_ + at_.w * over_s_).inverse();
    aim_z_.setZero(at_.a.size());
    aim_w_.setZero(at_.a.size());
    solve(true);

    const Move& m = move_;
    const double predicted = ((at_.a + m.dual_share * m.a) * (at_.z + m.primal_share * m.z) +
                              (at_.s - m.dual_share * m.a) * (at_.w + m.primal_share * m.w))
                                 .sum();
    const double now = gap();
    const double centre =
        std::pow(predicted / now, 3) * now / (2 * static_cast<double>(m.a.size()));
    aim_z_ = (centre - m.a * m.z) * over_a_;
    aim_w_ = (centre + m.a * m.w) * over_s_;
    solve(false);

    at_.a += m.dual_share * m.a;
    at_.s -= m.dual_share * m.a;
    at_.z += m.primal_share * m.z;
    at_.w += m.primal_share * m.w;
    return m.primal_share * m.coef;
  }

 private:
  // The Newton step toward z = aim_z and w = aim_w, and how much of it stays inside the bounds.
  void solve(bool factor) {
    Move& m = move_;
    m.a = at_.w - at_.z + aim_z_ - aim_w_;
    scores_ = weights_ * m.a + (at_.a - (1 - q_));
    const RowModel model = problem_.with_terms(weights_.data(), scores_.data());
    const Evaluation sums = problem_.irls.evaluate({}, model, factor ? Depth::gram : Depth::score);
    if (factor) factorization_ = problem_.irls.factor(sums, {}, model, kStepAmplification);
    m.coef = factorization_.coefficients(factorization_.whiten(sums.score));
    problem_.irls.predict(m.coef, change_);
    if (!problem_.multipliers.empty()) {
      change_.array() *= Eigen::Map<const ArrayXd>(problem_.multipliers.data(), change_.size());
    }
    m.a = weights_ * (m.a - change_.array());
    m.z = aim_z_ - at_.z * (1 + m.a * over_a_);
    m.w = aim_w_ - at_.w * (1 - m.a * over_s_);
    const double dual = (-m.a * over_a_).max(m.a * over_s_).maxCoeff();
    const double primal = (-m.z / at_.z).max(-m.w / at_.w).maxCoeff();
    m.dual_share = kToBoundary / std::max(dual, kToBoundary);
    m.primal_share = kToBoundary / std::max(primal, kToBoundary);
  }

  const RobustProblem& problem_;
  double q_;
  Iterate at_;
  Move move_;
  ArrayXd over_a_, over_s_, weights_, scores_, aim_z_, aim_w_;
  Vector change_;
  Factorization factorization_;
};

}  // namespace

double check_loss(const Vector& residuals, double q) {
  return (q * residuals.array()).max((q - 1) * residuals.array()).sum();
}

RobustResult interior_point(const RobustProblem& problem, double q, const Vector& start,
                            IterationLimits limits) {
  RobustResult result{start};
  Vector residuals = problem.residuals(start);
  if (check_loss(residuals, q) == 0) return result;
  Solver solver(problem, q, residuals);
  const Eigen::Map<const Vector> y(problem.y.data(), problem.rows());
  const Index middle = (problem.rows() + problem.rank()) / 2;
  double typical = std::numeric_limits<double>::infinity();
  const double floor =
      kEpsilon * 1e-2 *
      std::max(order_statistic(y.cwiseAbs(), y.size() / 2), 1e-10 * residuals.cwiseAbs().mean());
  for (;; ++result.iterations) {
    // The size of a residual, which gross outliers must not inflate, is looked at only when it
    // could end the iteration.
    if (result.iterations == 0 || solver.gap() <= limits.tol * typical) {
      residuals = problem.residuals(result.coef);
      typical = order_statistic(residuals.cwiseAbs(), std::min(middle, problem.rows() - 1));
      if (solver.gap() <= limits.tol * typical) return result;
    }
    if (solver.gap() <= floor) return result;
    if (result.iterations >= limits.max_iter) {
      result.termination = Termination::iteration_limit;
      return result;
    }
    const Vector step = solver.step();
    if (!step.allFinite() || !std::isfinite(solver.gap())) {
      result.termination = Termination::stalled;
      return result;
    }
    result.coef += step;
  }
}

void move_to_vertex(const RobustProblem& problem, double q, Vector& coef) {
  const Vector residuals = problem.residuals(coef);
  const Index count = std::min(problem.rows(), 20 * problem.rank() + 200);
  std::vector<std::int64_t> nearest(problem.rows());
  std::iota(nearest.begin(), nearest.end(), 0);
  std::ranges::partial_sort(nearest, nearest.begin() + count, {},
                            [&](std::int64_t i) { return std::abs(residuals[i]); });
  const Subproblem near(problem, Indices(nearest).first(count));
  Interpolator vertex(coef, typical_sizes(near.x, problem.irls.kept()));
  for (Index k = 0; k < count && !vertex.complete(); ++k) vertex.offer(near.x.row(k), near.y[k]);

  // Row by row, so that the losses of gross outliers do not drown the difference.
  const ArrayXd before = residuals;
  const ArrayXd after = problem.residuals(vertex.coef());
  const ArrayXd rise = (q * after).max((q - 1) * after) - (q * before).max((q - 1) * before);
  const double typical = order_statistic(residuals.cwiseAbs(), problem.rows() / 2);
  if (rise.sum() <= 1e-12 * (rise.abs().sum() + typical)) coef = vertex.coef();
}

}  // namespace hatrix
