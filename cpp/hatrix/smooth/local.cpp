#include "hatrix/smooth/local.h"

#include <cmath>

#include "hatrix/smooth/cells.h"

namespace hatrix {
namespace {

constexpr double kUnderflowReach = 37.5;

struct Window {
  Kernel kernel = Kernel::uniform;
  double place = 0.0;
  double bandwidth = 0.0;
  double reach = 0.0;   // from the place
  double widest = 0.0;  // cell
  double lift = 0.0;
  double origin = 0.0;  // of the polynomial: the nearest point, so that its moments do not cancel
};

// Σ K·w·tᵏ, Σ K·w·y·tᵏ and Σ K²·w·tᵏ.
struct LocalSums {
  std::array<double, 7> weights{};
  std::array<double, 4> moments{};
  std::array<double, 7> squares{};
};

template <int kDegree>
void add_batch(const PointBatch& batch, const Window& window, double unit, bool with_squares,
               LocalSums& sums) {
  std::array<Vec, 2 * kDegree + 1> weights;
  std::array<Vec, kDegree + 1> moments;
  PanelColumn shapes;
  const double inverse = window.bandwidth > 0 ? 1 / window.bandwidth : 0.0;
  for (Index i = 0; i < batch.size; i += kLanes) {
    const Vec u = (Vec::load(&batch.offsets[i]) + (window.origin - window.place)) * inverse;
    kernel_shape(window.kernel, u, window.lift).store(&shapes[i]);
  }
  for (Index i = 0; i < batch.size; i += kLanes) {
    const Vec t = Vec::load(&batch.offsets[i]) * unit;
    Vec power = Vec::load(&shapes[i]);
    for (int k = 0; k <= 2 * kDegree; ++k, power = power * t) {
      weights[k] = mul_add(power, Vec::load(&batch.weights[i]), weights[k]);
      if (k <= kDegree) moments[k] = mul_add(power, Vec::load(&batch.moments[i]), moments[k]);
    }
  }
  for (int k = 0; k <= 2 * kDegree; ++k) sums.weights[k] += std::exchange(weights[k], 0.0).sum();
  for (int k = 0; k <= kDegree; ++k) sums.moments[k] += moments[k].sum();
  if (!with_squares) return;
  for (Index i = 0; i < batch.size; i += kLanes) {
    const Vec t = Vec::load(&batch.offsets[i]) * unit;
    Vec power = Vec::load(&shapes[i]) * Vec::load(&shapes[i]) * Vec::load(&batch.weights[i]);
    for (int k = 0; k <= 2 * kDegree; ++k, power = power * t) weights[k] = weights[k] + power;
  }
  for (int k = 0; k <= 2 * kDegree; ++k) sums.squares[k] += weights[k].sum();
}

class LocalFitter {
 public:
  LocalFitter(const Scatter& points, const LocalRule& rule, bool with_variance)
      : cells_(points), x_(points.x), rule_(rule), with_variance_(with_variance) {}

  [[nodiscard]] double bandwidth(double place) const {
    if (rule_.neighbours == 0) return rule_.bandwidth;
    Index low = 0;  // becomes the first of the neighbours
    for (Index high = std::ssize(x_) - rule_.neighbours; low < high;) {
      const Index middle = (low + high) / 2;
      if (place - x_[middle] > x_[middle + rule_.neighbours] - place) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return rule_.bandwidth * std::max(place - x_[low], x_[low + rule_.neighbours - 1] - place);
  }

  [[nodiscard]] Estimate at(double place) const {
    const auto next = std::ranges::lower_bound(x_, place);
    const bool is_left =
        next == x_.end() || (next != x_.begin() && place - next[-1] < *next - place);
    const double h = bandwidth(place);
    Window window{rule_.kernel, place, h, h, h / 2, 0.0, is_left ? next[-1] : *next};
    int degree = rule_.degree;
    if (rule_.kernel == Kernel::gaussian) {
      const double nearest = std::abs(window.origin - place) / h;
      if (nearest > kUnderflowReach) return {};
      window.lift = nearest * nearest / 2;
      window.reach = h * std::hypot(nearest, kGaussianReach + degree / 2.0);
      window.widest = h / std::max(1.0, nearest / 3);
      double least = 1.0;
      const Estimate estimate = solve(window, degree, least);
      if (least > 1e-8) return estimate;
      // So few points are near that the far ones still shape the polynomial.
      window.reach = h * std::hypot(nearest, kUnderflowReach);
      window.widest = h / 10;
    }
    double least = 1.0;
    Estimate estimate = solve(window, degree, least);
    // Where no neighbour has weight, as when all are tied, their plain mean stands in.
    for (int tries = 0; rule_.neighbours > 0 && std::isnan(estimate.value) && tries < 80; ++tries) {
      window.kernel = Kernel::uniform;
      estimate = solve(window, 0, least);
      window.reach = std::max(2 * window.reach, 1e-9 * (x_.back() - x_.front()));
    }
    return estimate;
  }

 private:
  // `least` falls to the smallest pivot, as a share of the total weight.
  [[nodiscard]] Estimate solve(const Window& window, int degree, double& least) const {
    const bool is_closed = window.kernel == Kernel::uniform;
    const auto index = [&](double distance, bool includes_ties) {
      return std::ranges::partition_point(x_,
                                          [&](double x) {
                                            return includes_ties ? x - window.place <= distance
                                                                 : x - window.place < distance;
                                          }) -
             x_.begin();
    };
    const RowRange all{index(-window.reach, !is_closed), index(window.reach, is_closed)};
    if (all.size() <= 0) return {};
    const double extent = std::min(
        std::max(x_[all.end - 1] - window.origin, window.origin - x_[all.begin]), window.bandwidth);
    const double unit = extent > 0 ? 1 / extent : 1.0;
    const Index cut = window.kernel == Kernel::tricube ? index(0.0, false) : all.end;
    LocalSums sums;
    constexpr std::array kAdders = {add_batch<0>, add_batch<1>, add_batch<2>, add_batch<3>};
    for (const RowRange range : {RowRange{all.begin, cut}, RowRange{cut, all.end}}) {
      cells_.visit(range, window.origin, window.widest, [&](const PointBatch& batch) {
        kAdders[degree](batch, window, unit, with_variance_, sums);
      });
    }

    // LDL' of the moments, for as many powers as are independent.
    std::array<std::array<double, 4>, 4> lower{};
    std::array<double, 4> pivots{};
    int size = 0;
    for (; size <= degree; ++size) {
      pivots[size] = sums.weights[2 * size];
      for (int j = 0; j < size; ++j) {
        double entry = sums.weights[size + j];
        for (int k = 0; k < j; ++k) entry -= lower[size][k] * lower[j][k] * pivots[k];
        lower[size][j] = entry / pivots[j];
        pivots[size] -= entry * lower[size][j];
      }
      least = std::min(least, pivots[size] / sums.weights[0]);
      if (!(pivots[size] > 1e-11 * std::abs(sums.weights[2 * size]) + 1e-290)) break;
    }
    if (size <= rule_.derivative) return {};

    std::array<double, 4> wanted{};  // the derivative of each power, at the place
    for (int k = rule_.derivative; k < size; ++k) {
      wanted[k] = 1.0;
      for (int j = 0; j < k; ++j) {
        wanted[k] *= j < rule_.derivative ? (k - j) * unit : (window.place - window.origin) * unit;
      }
    }
    std::array<double, 4> z = wanted;
    for (int k = 0; k < size; ++k) {
      for (int j = 0; j < k; ++j) z[k] -= lower[k][j] * z[j];
    }
    for (int k = size - 1; k >= 0; --k) {
      z[k] /= pivots[k];
      for (int j = k + 1; j < size; ++j) z[k] -= lower[j][k] * z[j];
    }
    Estimate estimate{0.0, 0.0, 0.0};
    for (int k = 0; k < size; ++k) {
      estimate.value += z[k] * sums.moments[k];
      estimate.self += z[k] * wanted[k];
      for (int j = 0; j < size; ++j) estimate.variance += z[k] * sums.squares[k + j] * z[j];
    }
    if (window.lift > 0) estimate.self *= std::exp(window.lift);
    return estimate;
  }

  Cells cells_;
  RowValues x_;
  LocalRule rule_;
  bool with_variance_;
};

}  // namespace

void local_polynomial(const Scatter& points, const LocalRule& rule, RowValues places,
                      double tolerance, const Estimates& out) {
  const LocalFitter fitter(points, rule, !out.variances.empty());
  evaluate_along({[&](double x) { return fitter.at(x); },
                  [&](double x) { return widest_piece(rule.kernel) * fitter.bandwidth(x); }},
                 places, tolerance, out);
}

}  // namespace hatrix
