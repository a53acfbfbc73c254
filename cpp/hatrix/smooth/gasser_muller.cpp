// The estimate is the step function through the data, smoothed: its first value, plus each jump
// times the kernel's integral up to there.
#include <cmath>
#include <numbers>
#include <optional>

#include "hatrix/core/pass.h"
#include "hatrix/smooth/cells.h"
#include "hatrix/smooth/local.h"

namespace hatrix {
namespace {

// The normal tail beyond u is exp(-u²/2) times a function so smooth in t = 1/(1 + u/4) that a
// Chebyshev series gives it to rounding. That vectorises, which erfc does not.
class NormalTail {
 public:
  NormalTail() {
    for (int node = 0; node < kTerms; ++node) {
      const double angle = std::numbers::pi * (node + 0.5) / kTerms;
      const double u = 4 / (kMiddle + kHalf * std::cos(angle)) - 4;
      const double value = std::erfc(u / std::numbers::sqrt2) / 2 * std::exp(u * u / 2);
      for (int k = 0; k < kTerms; ++k) {
        series_[k] += (k == 0 ? 1.0 : 2.0) / kTerms * value * std::cos(k * angle);
      }
    }
  }

  // For u from 0 to kLongest.
  [[nodiscard]] HATRIX_INLINE Vec at(Vec u) const {
    const Vec x = (Vec(4 / kHalf) / (u + 4.0)) - kMiddle / kHalf;
    Vec sum;
    Vec before;
    for (int k = kTerms - 1; k > 0; --k) {
      before = std::exchange(sum, mul_add(x + x, sum, series_[k] - before));
    }
    return mul_add(x, sum, series_[0] - before) * kernel_shape(Kernel::gaussian, u);
  }

  static constexpr double kLongest = 12;

 private:
  static constexpr int kTerms = 18;
  static constexpr double kHalf = (1 - 4 / (4 + kLongest)) / 2;
  static constexpr double kMiddle = 1 - kHalf;
  std::array<double, kTerms> series_{};
};

// The kernel's mass below u.
HATRIX_INLINE Vec kernel_integral(Kernel kernel, Vec u, const NormalTail& tail) {
  if (kernel == Kernel::gaussian) {
    const Vec beyond = tail.at(u.abs().min(NormalTail::kLongest));
    // This is 1 if u is positive, and 0 if not. It is between them only where `beyond` is a half.
    const Vec is_above = (u * 1e100).max(0.0).min(1.0);
    return mul_add(1.0 - 2.0 * is_above, beyond, is_above);
  }
  u = u.min(1.0).max(-1.0);
  if (kernel == Kernel::uniform) return (1.0 + u) * 0.5;
  if (kernel == Kernel::epanechnikov) return 0.5 + u * (3.0 - u * u) * 0.25;
  const Vec cube = u * u * u.abs();
  return 0.5 + 70.0 / 81 * u * (1.0 + cube * (-0.75 + cube * (3.0 / 7 - cube * 0.1)));
}

class StepSmoother {
 public:
  StepSmoother(const Scatter& points, Kernel kernel, double bandwidth, bool with_variance)
      : points_(points),
        kernel_(kernel),
        bandwidth_(bandwidth),
        reach_(bandwidth * (kernel == Kernel::gaussian ? kGaussianReach : 1.0)),
        edges_(points.size() - 1),
        jumps_(edges_.size()) {
    for (Index i = 0; i < edges_.size(); ++i) {
      edges_[i] = points.x[i] + (points.x[i + 1] - points.x[i]) / 2;
      jumps_[i] = points.y[i + 1] - points.y[i];
    }
    steps_.emplace(Scatter{as_values(edges_), as_values(jumps_), as_values(jumps_)});
    if (!with_variance) return;
    // In the variance, a narrow interval of a large sample counts by the midpoint rule.
    middles_ = Vector::Zero(points.size());
    shares_ = middles_;
    for (Index i = 0; i < points.size(); ++i) {
      const double width = edge(i) - edge(i - 1);
      middles_[i] = std::isfinite(width) ? edge(i) - width / 2 : points.x[i];
      if (points.size() > 2000 && width < bandwidth / 50) {
        shares_[i] = std::pow(width / bandwidth, 2) / points.weights[i];
      } else {
        wide_.push_back(i);
      }
    }
    narrow_.emplace(Scatter{as_values(middles_), as_values(shares_), as_values(shares_)});
  }

  [[nodiscard]] Estimate at(double place) const {
    const RowValues edges = as_values(edges_);
    Estimate estimate{points_.y[index(edges, place - reach_)], 0.0, 0.0};
    // NOLINTNEXTLINE(bugprone-unchecked-optional-access): the constructor always sets it
    around(*steps_, place, [&](const PointBatch& batch) {
      Vec sum;
      for (Index i = 0; i < batch.size; i += kLanes) {
        const Vec u = Vec::load(&batch.offsets[i]) / -bandwidth_;
        sum = mul_add(Vec::load(&batch.weights[i]), kernel_integral(kernel_, u, tail_), sum);
      }
      estimate.value += sum.sum();
    });
    if (!narrow_) return estimate;
    constexpr std::array kPeaks = {std::numbers::inv_sqrtpi / std::numbers::sqrt2, 0.75, 70.0 / 81,
                                   0.5};
    around(*narrow_, place, [&](const PointBatch& batch) {
      for (Index i = 0; i < batch.size; i += kLanes) {
        const Vec height = kernel_shape(kernel_, Vec::load(&batch.offsets[i]) / bandwidth_) *
                           kPeaks[static_cast<std::size_t>(kernel_)];
        estimate.variance += (height * height * Vec::load(&batch.weights[i])).sum();
      }
    });
    const Index last = index(edges, place + reach_);
    for (auto i = std::ranges::lower_bound(wide_, index(edges, place - reach_));
         i != wide_.end() && *i <= last; ++i) {
      estimate.variance += std::pow(mass(*i, place), 2) / points_.weights[*i];
    }
    return estimate;
  }

  [[nodiscard]] double self(Index i) const { return mass(i, points_.x[i]) / points_.weights[i]; }

 private:
  [[nodiscard]] static Index index(RowValues values, double x) {
    return std::ranges::lower_bound(values, x) - values.begin();
  }

  [[nodiscard]] double edge(Index i) const {
    if (i < 0) return -kInfinity;
    return i < edges_.size() ? edges_[i] : kInfinity;
  }

  [[nodiscard]] double mass(Index i, double place) const {
    std::array<double, kLanes> ends{edge(i), edge(i - 1)};
    kernel_integral(kernel_, (Vec::load(ends.data()) - place) / bandwidth_, tail_)
        .store(ends.data());
    return ends[0] - ends[1];
  }

  template <class Visit>
  void around(const Cells& cells, double place, const Visit& visit) const {
    const RowValues x = cells.points().x;
    const RowRange all{index(x, place - reach_), index(x, place + reach_)};
    const Index cut = kernel_ == Kernel::tricube ? index(x, place) : all.end;
    const double widest = kernel_ == Kernel::gaussian ? bandwidth_ : bandwidth_ / 2;
    cells.visit({all.begin, cut}, place, widest, visit);
    cells.visit({cut, all.end}, place, widest, visit);
  }

  NormalTail tail_;
  Scatter points_;
  Kernel kernel_;
  double bandwidth_;
  double reach_;
  Vector edges_, jumps_, middles_, shares_;
  std::vector<Index> wide_;
  std::optional<Cells> steps_, narrow_;
};

}  // namespace

void gasser_muller(const Scatter& points, Kernel kernel, double bandwidth, RowValues places,
                   double tolerance, const Estimates& out) {
  const StepSmoother smoother(points, kernel, bandwidth, !out.variances.empty());
  evaluate_along({[&](double x) { return smoother.at(x); },
                  [&](double) { return widest_piece(kernel) * bandwidth; }},
                 places, tolerance, out);
  Chunks(std::ssize(places), 300, 1).for_each([&](RowRange range) {
    if (range.size() == 0) return;
    Index i = std::ranges::lower_bound(points.x, places[range.begin]) - points.x.begin();
    i = std::min(i, points.size() - 1);
    for (Index k = range.begin; k < range.end; ++k) {
      while (i + 1 < points.size() && points.x[i] < places[k]) ++i;
      out.selves[k] = smoother.self(i);
    }
  });
}

}  // namespace hatrix
