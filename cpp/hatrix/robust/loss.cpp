#include "hatrix/robust/loss.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "hatrix/robust/problem.h"

namespace hatrix {
namespace {

using Counts = Eigen::Map<const Eigen::ArrayXd>;

double total_count(const Vector& residuals, RowValues counts) {
  // The sum of a plain Map would round according to its address; that of an expression does not.
  return counts.empty() ? static_cast<double>(residuals.size())
                        : (1.0 * Counts(counts.data(), residuals.size())).sum();
}

// A weighted quantile: the smallest |r| at which the cumulative count exceeds `mass`.
double size_at(const Vector& residuals, RowValues counts, double mass) {
  if (counts.empty()) {
    return order_statistic(residuals.cwiseAbs(),
                           std::clamp<Index>(static_cast<Index>(mass), 0, residuals.size() - 1));
  }
  std::vector<std::pair<double, double>> rows(counts.size());
  for (Index i = 0; i < residuals.size(); ++i) rows[i] = {std::abs(residuals[i]), counts[i]};
  std::span rest(rows);
  while (rest.size() > 1) {
    const std::size_t half = rest.size() / 2;
    std::ranges::nth_element(rest, rest.begin() + static_cast<Index>(half), {},
                             &std::pair<double, double>::first);
    double lower = 0.0;
    for (const auto& row : rest.first(half)) lower += row.second;
    rest = lower > mass ? rest.first(half) : rest.subspan(half);
    if (lower <= mass) mass -= lower;
  }
  return rest[0].first;
}

// Solves Σ ρ(min((r/cs)², 1)) = target for s, where ρ is concave and rises from 0 to 1.
// The sum is then concave in 1/s², so Newton's method in that variable never overshoots from below.
template <class Rho, class Slope>
double solve_scale(const Vector& residuals, RowValues counts, double c, double target,
                   const Rho& rho, const Slope& slope) {
  // With c·s at most this residual, the sum is at least the target.
  const double pivot = size_at(residuals, counts, total_count(residuals, counts) - target);
  if (!(pivot > 0) || !(target > 0)) return 0.0;
  const Eigen::ArrayXd squares = (residuals.array() / pivot).square().min(1e200);
  const auto sum = [&](const auto& terms) {
    return counts.empty() ? terms.sum() : (terms * Counts(counts.data(), squares.size())).sum();
  };
  double x = 1.0;
  for (int step = 0; step < 200; ++step) {
    const auto t = (x * squares).min(1.0);
    const double gap = target - sum(rho(t));
    const double change = gap / sum(slope(t) * t);  // This change is relative to x.
    if (!(std::abs(gap) > 1e-14 * target)) break;
    x *= std::isfinite(change) ? std::max(1 + change, 0.1) : 0.1;
    if (std::abs(change) < 1e-9) break;
  }
  return pivot / (c * std::sqrt(x));
}

}  // namespace

double Loss::slope(double u) const {
  if (std::abs(u) > c) return 0.0;
  const double t = (u / c) * (u / c);
  return kind == Kind::huber ? 1.0 : (1 - t) * (1 - 5 * t);
}

void Loss::to_weights(double* values, Index count) const {
  Eigen::Map<Eigen::ArrayXd> u(values, count);
  if (kind == Kind::huber) {
    u = c / u.abs().max(c);
  } else {
    u = (1 - (u / c).square().min(1.0)).square();
  }
}

double mad_scale(const Vector& residuals, RowValues counts) {
  const double half = total_count(residuals, counts) / 2;
  const double upper = size_at(residuals, counts, half);
  // If the rows below it count for exactly half, the median lies midway to the largest of them.
  double below = 0.0;
  double largest = 0.0;
  for (Index i = 0; i < residuals.size(); ++i) {
    const auto is_below = static_cast<double>(std::abs(residuals[i]) < upper);
    below += is_below * (counts.empty() ? 1.0 : counts[i]);
    largest = std::max(largest, std::abs(residuals[i]) * is_below);
  }
  return (below == half ? (largest + upper) / 2 : upper) / 0.6745;
}

double huber_scale(const Vector& residuals, RowValues counts, Index rank) {
  const double df = total_count(residuals, counts) - static_cast<double>(rank);
  constexpr double kC = 1.345;
  const double inside = std::erf(kC / std::numbers::sqrt2);
  const double density = std::exp(-kC * kC / 2) / std::sqrt(2 * std::numbers::pi);
  // This is the mean of ψ² under the normal distribution.
  const double expected = inside + kC * kC * (1 - inside) - 2 * kC * density;
  return solve_scale(
      residuals, counts, kC, df * expected / (kC * kC), [](const auto& t) { return t; },
      [](const auto& t) { return (t < 1.0).template cast<double>(); });
}

double s_scale(const Vector& residuals, RowValues counts, Index rank) {
  const double df = total_count(residuals, counts) - static_cast<double>(rank);
  return solve_scale(
      residuals, counts, kBreakdownLoss.c, df / 2, [](const auto& t) { return 1 - (1 - t).cube(); },
      [](const auto& t) { return 3 * (1 - t).square(); });
}

}  // namespace hatrix
