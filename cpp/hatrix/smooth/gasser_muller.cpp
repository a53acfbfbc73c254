// The estimate is the step function through the data, smoothed: its first value, plus each jump
// times the kernel's integral up to there.
#include <cmath>
#include <numbers>
#include <optional>

#include "hatrix/smooth/cells.h"
#include "hatrix/smooth/local.h"

namespace hatrix {
namespace {

double kernel_integral(Kernel kernel, double u) {
  if (kernel == Kernel::gaussian) return std::erfc(-u / std::numbers::sqrt2) / 2;
  u = std::clamp(u, -1.0, 1.0);
  if (kernel == Kernel::uniform) return (1 + u) / 2;
  if (kernel == Kernel::epanechnikov) return 0.5 + u * (3 - u * u) / 4;
  const double cube = u * u * std::abs(u);
  return 0.5 + 70.0 / 81 * u * (1 + cube * (-0.75 + cube * (3.0 / 7 - cube / 10)));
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
      for (Index i = 0; i < batch.size; ++i) {
        estimate.value +=
            batch.weights[i] * kernel_integral(kernel_, -batch.offsets[i] / bandwidth_);
      }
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
    return kernel_integral(kernel_, (edge(i) - place) / bandwidth_) -
           kernel_integral(kernel_, (edge(i - 1) - place) / bandwidth_);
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
  for (Index k = 0, i = 0; k < std::ssize(places); ++k) {
    while (i + 1 < points.size() && points.x[i] < places[k]) ++i;
    out.selves[k] = smoother.self(i);
  }
}

}  // namespace hatrix
