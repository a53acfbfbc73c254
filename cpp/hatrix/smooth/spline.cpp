#include "hatrix/smooth/spline.h"

#include <vector>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

constexpr double kNothing = 1e-290;  // keeps 0/0 out, where there are no data yet

// The cost a·(f - c·s - m)² + b·s² - 2·z·s of the value f and the slope s, for a penalty a lane.
struct Belief {
  Vec a, b, c, m, z;

  HATRIX_INLINE void observe(double weight, double y) {
    const Vec share = a / (a + (weight + kNothing));
    const Vec pull = share * weight * c;
    b = mul_add(pull, c, b);
    z = mul_add(pull, y - m, z);
    m = mul_add(share, m - y, y);
    c = share * c;
    a = a + weight;
  }

  // `roughness` is 1/λ.
  HATRIX_INLINE void advance(double gap, Vec roughness) {
    const Vec drift = roughness * gap;
    const Vec keep = 1.0 / mul_add(drift, b, 1.0);
    const Vec arm = c + gap / 2;
    const Vec lever = arm * drift * keep;
    a = a / mul_add(a, mul_add(lever, arm, drift * (gap * gap / 12)), 1.0);
    m = mul_add(lever, z, m);
    c = mul_add(keep, arm, gap / 2);
    b = b * keep;
    z = z * keep;
  }
};

// Calls `visit(i, value, slope, variance)` from the last point to the first. The forward filter is
// kept only at the start of each block, and run again there.
template <class Visit>
void smooth_lanes(const Scatter& points, Vec roughness, const Visit& visit) {
  constexpr Index kBlock = 256;
  const Index n = points.size();
  const auto forward = [&](Belief& belief, Index i) {
    belief.observe(points.weights[i], points.y[i]);
    belief.advance(points.x[std::min(i + 1, n - 1)] - points.x[i], roughness);
  };
  std::vector<Belief> starts;
  Belief left;
  for (Index i = 0; i < n; ++i) {
    if (i % kBlock == 0) starts.push_back(left);
    forward(left, i);
  }
  std::vector<Belief> block(kBlock);
  Belief right;
  for (Index first = (n - 1) / kBlock * kBlock; first >= 0; first -= kBlock) {
    if (first % (64 * kBlock) == 0) checkpoint();
    const Index end = std::min(n, first + kBlock);
    left = starts[first / kBlock];
    for (Index i = first; i < end; ++i) {
      block[i - first] = left;
      forward(left, i);
    }
    for (Index i = end - 1; i >= first; --i) {
      const Belief& other = block[i - first];
      const Vec spread = 1.0 / (other.a + right.a + kNothing);
      const Vec arm = other.c + right.c;
      const Vec pull = other.a * spread * right.a * arm;
      const Vec give = 1.0 / mul_add(pull, arm, other.b + right.b + 1e-100);
      const Vec slope = mul_add(pull, right.m - other.m, other.z - right.z) * give;
      const Vec lean = (other.a * other.c - right.a * right.c) * spread;
      const Vec level = (other.a * other.m + right.a * right.m) * spread;
      visit(i, mul_add(lean, slope, level), slope, mul_add(lean * lean, give, spread));
      right.observe(points.weights[i], points.y[i]);
      right.advance(points.x[i] - points.x[std::max<Index>(i - 1, 0)], roughness);
    }
  }
}

std::array<double, kLanes> lanes_of(Vec vector) {
  std::array<double, kLanes> lanes{};
  vector.store(lanes.data());
  return lanes;
}

}  // namespace

Matrix spline_scores(const Scatter& points, const Vector& penalties) {
  const Index count = penalties.size();
  Vector roughness = Vector::Ones(round_up(count, kLanes));
  roughness.head(count) = penalties.cwiseInverse();
  Matrix scores(roughness.size(), 3);
  parallel_for(ceil_div(count, kLanes), 300.0 * points.size() * count, [&](Index k) {
    std::array<Vec, 3> sums;
    smooth_lanes(
        points, Vec::load(&roughness[k * kLanes]), [&](Index i, Vec value, Vec, Vec variance) {
          const Vec rest = 1.0 / mul_add(variance, points.weights[i], 1.0);
          const Vec square = (points.y[i] - value) * (points.y[i] - value) * points.weights[i];
          sums = {mul_add(square, rest * rest, sums[0]), sums[1] + square, sums[2] + rest};
        });
    for (Index j = 0; j < 3; ++j) sums[j].store(&scores(k * kLanes, j));
  });
  return scores.topRows(count);
}

void spline_without_each(const Scatter& points, double penalty, MatrixRef out) {
  smooth_lanes(points, 1 / penalty, [&](Index i, Vec value, Vec slope, Vec variance) {
    out.row(i) << lanes_of(value)[0], lanes_of(slope)[0], lanes_of(variance)[0];
  });
}

Vector spline_variances(const Scatter& points, double penalty, const Vector& places,
                        const Vector& posterior) {
  const Index n = points.size();
  Vector variances = Vector::Zero(places.size());
  Matrix found(n + 1, 3);
  for (Index k = 0; k < places.size(); ++k) {
    checkpoint();
    const Index at = std::ranges::lower_bound(points.x, places[k]) - points.x.begin();
    const auto with_probe = [&](RowValues values, double probe) {
      std::vector<double> all(n + 1, probe);
      std::ranges::copy(values.first(at), all.begin());
      std::ranges::copy(values.subspan(at), all.begin() + at + 1);
      return all;
    };
    const std::vector<double> weights = with_probe(points.weights, 1 / posterior[k]);
    std::vector<double> y(n + 1);
    y[at] = 1.0;
    spline_without_each({with_probe(points.x, places[k]), weights, y}, penalty, found);
    for (Index i = 0; i <= n; ++i) {
      const double covariance = 2 * posterior[k] * found(i, 0) / (1 + weights[i] * found(i, 2));
      if (i != at) variances[k] += weights[i] * covariance * covariance;
    }
  }
  return variances;
}

}  // namespace hatrix
