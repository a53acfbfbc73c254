#include "hatrix/robust/quantile.h"

#include <cmath>

#include "hatrix/core/products.h"
#include "hatrix/robust/interior_point.h"

namespace hatrix {
namespace {

constexpr int kMaxFixes = 4;

// Sets row `at` of the subproblem to the sum of all rows on one side of the band.
void sum_side(const RobustProblem& problem, const Vector& sides, double side, Index at,
              Subproblem& band) {
  const Vector chosen = (sides.array() == side).cast<double>();
  const RowModel model = problem.with_terms(chosen.data(), chosen.data());
  band.x.row(at) = problem.irls.evaluate({}, model, Depth::score).score;
  for (Index i = 0; i < problem.rows(); ++i) {
    band.y[at] += chosen[i] * problem.multiplier(i) * problem.y[i];
  }
}

}  // namespace

QuantileSolver::QuantileSolver(const RobustProblem& problem, const Matrix& basis,
                               IterationLimits limits)
    : problem_(problem),
      limits_(limits),
      band_rows_(static_cast<Index>(
          std::pow(static_cast<double>(problem.rows() * (problem.rank() + 1)), 2.0 / 3))) {
  if (problem.rows() < std::max<Index>(4 * band_rows_, 5000)) return;
  spread_.resize(problem.rows());
  quadratic_forms(problem.irls.design(), basis, {}, std::span(spread_.data(), spread_.size()));
  for (Index i = 0; i < problem.rows(); ++i) {
    spread_[i] = std::max(std::sqrt(spread_[i]) * problem.multiplier(i), 1e-100);
  }
}

RobustResult QuantileSolver::solve(double q, const Vector& start, bool is_near) const {
  Vector pilot = start;
  for (Index size = band_rows_; spread_.size() > 0 && 2 * size < problem_.rows(); size *= 2) {
    if (!std::exchange(is_near, false)) {
      const Subproblem sample(problem_, spread_rows(problem_.rows(), size, size));
      pilot = interior_point(sample.problem, q, pilot, {1.0, limits_.max_iter}).coef;
    }
    if (auto result = solve_band(q, pilot, size)) return std::move(*result);
  }
  RobustResult result = interior_point(problem_, q, pilot, limits_);
  move_to_vertex(problem_, q, result.coef);
  return result;
}

std::optional<RobustResult> QuantileSolver::solve_band(double q, Vector pilot, Index size) const {
  const Index n = problem_.rows();
  Vector sides = problem_.residuals(pilot).cwiseQuotient(spread_);
  const auto centre = static_cast<Index>(q * static_cast<double>(n));
  const double low = order_statistic(sides, std::max<Index>(centre - size / 2, 0));
  const double high = order_statistic(sides, std::min(centre + size / 2, n - 1));
  for (double& side : sides)
    side = static_cast<double>(side > high) - static_cast<double>(side < low);

  for (int fixes = 0; fixes < kMaxFixes; ++fixes) {
    std::vector<Index> rows;
    for (Index i = 0; i < n; ++i) {
      if (sides[i] == 0) rows.push_back(i);
    }
    if (std::ssize(rows) > 2 * size) break;  // Ties have made the band too wide.
    Subproblem band(problem_, rows, 2);
    sum_side(problem_, sides, -1, std::ssize(rows), band);
    sum_side(problem_, sides, 1, std::ssize(rows) + 1, band);
    RobustResult result = interior_point(band.problem, q, pilot, limits_);
    if (result.termination != Termination::converged) break;
    move_to_vertex(band.problem, q, result.coef);

    const Vector residuals = problem_.residuals(result.coef);
    Index wrong = 0;
    for (Index i = 0; i < n; ++i) {
      if (sides[i] * residuals[i] >= 0) continue;
      sides[i] = 0;
      ++wrong;
    }
    if (wrong == 0) return result;
    if (wrong > size / 4) break;
    pilot = std::move(result.coef);
  }
  return std::nullopt;
}

}  // namespace hatrix
