#include "hatrix/irls/fixed_point.h"

#include <deque>

namespace hatrix {
namespace {

constexpr std::size_t kHistory = 6;

struct Visit {
  Vector image;
  Vector step;  // The step is multiplied by the coordinates' sizes.
};

// Finds the affine combination of the recent steps that is shortest, and returns the same
// combination of the map's values.
Vector extrapolate(const std::deque<Visit>& visits) {
  const Visit& last = visits.front();
  const Index count = std::ssize(visits) - 1;
  Matrix changes(last.step.size(), count + 1);
  for (Index k = 0; k < count; ++k) changes.col(k) = last.step - visits[k + 1].step;
  changes.col(count) = last.step;
  changes /= last.step.norm();
  // The large offset raises the tolerance for aliasing, since nearly parallel changes would give an
  // unstable combination.
  const Factorization f = factor_rows(changes, count, Vector::Constant(count + 1, 1e6));
  const Vector shares = f.coefficients(f.root.col(count));
  Vector point = last.image;
  for (Index k = 0; k < count; ++k) point -= shares[k] * (last.image - visits[k + 1].image);
  return point;
}

}  // namespace

FixedPoint iterate(const FixedPointMap& map, Vector start, const Vector& sizes, int plain_steps,
                   int max_iter) {
  FixedPoint result{std::move(start)};
  std::deque<Visit> visits;  // The latest visit comes first.
  bool extrapolated = false;
  for (;; ++result.iterations) {
    const std::optional<MapStep> at = map(result.point);
    if (at && at->settled) {
      result.termination = Termination::converged;
      return result;
    }
    if (!at && !extrapolated) {
      result.termination = Termination::stalled;
      return result;
    }
    if (at && result.iterations >= max_iter) return result;

    const bool shorter =
        at && (visits.empty() || at->step.cwiseProduct(sizes).norm() < visits.front().step.norm());
    if (!at || (extrapolated && !shorter)) {
      result.point = visits.front().image;
      visits.clear();
      extrapolated = false;
      continue;
    }
    if (!shorter) visits.clear();
    visits.push_front({result.point + at->step, at->step.cwiseProduct(sizes)});
    if (visits.size() > kHistory) visits.pop_back();

    Vector next = visits.front().image;
    extrapolated = false;
    if (result.iterations >= plain_steps && visits.size() > 1) {
      Vector candidate = extrapolate(visits);
      // Going against the map would lead to a fixed point that it is moving away from.
      extrapolated = (candidate - result.point).cwiseProduct(sizes).dot(visits.front().step) > 0;
      if (extrapolated) next = std::move(candidate);
    }
    result.point = std::move(next);
  }
}

}  // namespace hatrix
