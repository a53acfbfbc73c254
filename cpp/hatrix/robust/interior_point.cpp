#include "hatrix/robust/interior_point.h"

#include <algorithm>
#include <numeric>

namespace hatrix {
namespace {

using Eigen::ArrayXd;

constexpr double kToBoundary = 0.9995;

// The dual variables a and s = 1 - a must stay positive. The residuals are split into positive
// parts as w - z, and at the optimum a·z = s·w = 0.
struct Iterate {
  ArrayXd a, s, z, w;
};

struct Move {
  Vector coef;
  ArrayXd a, z, w;
  double dual_share = 0.0;
  double primal_share = 0.0;
};

class InteriorSolver {
 public:
  InteriorSolver(const RobustProblem& problem, double q, const Vector& residuals, double slack)
      : problem_(problem), q_(q) {
    const Index n = residuals.size();
    at_ = {ArrayXd::Constant(n, 1 - q), ArrayXd::Constant(n, q),
           (-residuals.array()).max(0.0) + slack, residuals.array().max(0.0) + slack};
  }

  [[nodiscard]] double gap() const { return (at_.a * at_.z + at_.s * at_.w).sum(); }

  [[nodiscard]] Vector residuals() const { return at_.w - at_.z; }

  // Takes a predictor and a corrector step. Returns the change in the coefficients.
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
    problem_.predict(m.coef, change_);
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

// The solution depends on a residual only through its sign. So each round clips the very large
// residuals, which would otherwise swamp the others in rounding error, and then checks that they
// kept their signs. A round that began far from the solution is followed by another, at a finer
// scale.
RobustResult interior_point(const RobustProblem& problem, double q, const Vector& start,
                            IterationLimits limits) {
  RobustResult result{start};
  const double floor =
      kEpsilon * typical_size(Eigen::Map<const Vector>(problem.y.data(), problem.rows()));
  const Index middle = std::min((problem.rows() + problem.rank()) / 2, problem.rows() - 1);
  double reach = 1e3 * static_cast<double>(problem.rows());
  for (;;) {
    const Vector residuals = problem.residuals(result.coef);
    const double size = typical_size(residuals);
    if (size == 0) return result;
    const double limit = reach * std::max(size, floor);
    InteriorSolver solver(problem, q, residuals.cwiseMax(-limit).cwiseMin(limit),
                          std::max(size, floor));
    double typical = size;
    bool is_done = false;
    while (!is_done && solver.gap() > 1e-13 * size) {
      if (result.iterations++ >= limits.max_iter)
        return {result.coef, 0.0, limits.max_iter, Termination::iteration_limit};
      const Vector step = solver.step();
      if (!step.allFinite() || !std::isfinite(solver.gap()))
        return {result.coef, 0.0, result.iterations, Termination::stalled};
      result.coef += step;
      if (solver.gap() <= limits.tol * typical)
        typical = order_statistic(solver.residuals().cwiseAbs(), middle);
      is_done = solver.gap() <= std::max(limits.tol * typical, 1e-2 * floor);
    }
    const ArrayXd kept = solver.residuals().array() * residuals.array().sign();
    if ((residuals.array().abs() > limit && kept < 1e-3 * limit).any()) {
      reach *= 1e3;
    } else if (is_done || size <= 100 * floor || floor == 0) {
      return result;
    }
  }
}

void move_to_vertex(const RobustProblem& problem, double q, Vector& coef) {
  const Vector residuals = problem.residuals(coef);
  const Index count = std::min(problem.rows(), 20 * problem.rank() + 200);
  std::vector<Index> nearest(problem.rows());
  std::iota(nearest.begin(), nearest.end(), 0);
  std::ranges::partial_sort(nearest, nearest.begin() + count, {},
                            [&](Index i) { return std::abs(residuals[i]); });
  const Subproblem near(problem, Indices(nearest).first(count));
  Interpolator vertex(coef, typical_sizes(near.x, problem.irls.kept()));
  for (Index k = 0; k < count && !vertex.complete(); ++k) vertex.offer(near.x.row(k), near.y[k]);

  // Large residuals are clipped, so that rounding in their losses does not hide the difference.
  Vector change;
  problem.predict(vertex.coef() - coef, change);
  const double largest = change.cwiseAbs().maxCoeff();
  const ArrayXd before = residuals.cwiseMax(-largest).cwiseMin(largest);
  const ArrayXd after = before - change.array();
  const ArrayXd rise = (q * after).max((q - 1) * after) - (q * before).max((q - 1) * before);
  if (rise.sum() <= 1e-12 * (rise.abs().sum() + typical_size(residuals))) coef = vertex.coef();
}

}  // namespace hatrix
