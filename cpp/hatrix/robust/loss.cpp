#include "hatrix/robust/loss.h"

#include <cmath>
#include <numbers>

#include "hatrix/robust/problem.h"

namespace hatrix {
namespace {

// Solves Σ ρ(min((r/cs)², 1)) = target for s, where ρ is concave and rises from 0 to 1.
// The sum is then concave in 1/s², so Newton's method in that variable never overshoots from below.
template <class Rho, class Slope>
double solve_scale(const Vector& residuals, double c, double target, const Rho& rho,
                   const Slope& slope) {
  const Index size = residuals.size();
  // With c·s at most this residual, the sum is at least the target.
  const auto saturated = std::clamp<Index>(static_cast<Index>(std::ceil(target)), 1, size);
  const double pivot = order_statistic(residuals.cwiseAbs(), size - saturated);
  if (!(pivot > 0)) return 0.0;
  const Eigen::ArrayXd squares = (residuals.array() / pivot).square().min(1e200);
  double x = 1.0;
  for (int step = 0; step < 200; ++step) {
    const auto t = (x * squares).min(1.0);
    const double gap = target - rho(t).sum();
    const double change = gap / (slope(t) * t).sum();  // relative to x
    if (!(std::abs(gap) > 1e-14 * target)) break;
    x *= std::isfinite(change) ? std::max(1 + change, 0.1) : 0.1;
    if (std::abs(change) < 1e-9) break;
  }
  return pivot / (c * std::sqrt(x));
}

}  // namespace

void Loss::to_weights(double* values, Index count) const {
  Eigen::Map<Eigen::ArrayXd> u(values, count);
  if (kind == Kind::huber) {
    u = c / u.abs().max(c);
  } else {
    u = (1 - (u / c).square().min(1.0)).square();
  }
}

double mad_scale(const Vector& residuals) {
  const Index size = residuals.size();
  const double upper = order_statistic(residuals.cwiseAbs(), size / 2);
  double lower = upper;
  if (size % 2 == 0) {
    Index below = 0;
    double largest = 0.0;
    for (const double residual : residuals) {
      const bool is_below = std::abs(residual) < upper;
      below += static_cast<Index>(is_below);
      largest = std::max(largest, std::abs(residual) * static_cast<double>(is_below));
    }
    if (below == size / 2) lower = largest;
  }
  return (lower + upper) / 2 / 0.6745;
}

double huber_scale(const Vector& residuals, Index df) {
  constexpr double kC = 1.345;
  const double inside = std::erf(kC / std::numbers::sqrt2);
  const double density = std::exp(-kC * kC / 2) / std::sqrt(2 * std::numbers::pi);
  const double expected = inside + kC * kC * (1 - inside) - 2 * kC * density;  // of ψ², if normal
  return solve_scale(
      residuals, kC, static_cast<double>(df) * expected / (kC * kC),
      [](const auto& t) { return t; },
      [](const auto& t) { return (t < 1.0).template cast<double>(); });
}

double s_scale(const Vector& residuals, Index df) {
  return solve_scale(
      residuals, kBreakdownLoss.c, static_cast<double>(df) / 2,
      [](const auto& t) { return 1 - (1 - t).cube(); },
      [](const auto& t) { return 3 * (1 - t).square(); });
}

}  // namespace hatrix
