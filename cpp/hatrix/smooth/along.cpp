#include "hatrix/smooth/along.h"

#include <algorithm>
#include <cmath>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

constexpr Index kFewPlaces = 24;
constexpr std::array kQuarticNodes = {-1.0, -0.7, 0.0, 0.7, 1.0};

// In Newton's form.
class Quartic {
 public:
  Quartic(const std::array<Estimate, 5>& estimates, double Estimate::* field) {
    for (int k = 0; k < 5; ++k) terms_[k] = estimates[k].*field;
    for (int order = 1; order < 5; ++order) {
      for (int k = 4; k >= order; --k) {
        terms_[k] = (terms_[k] - terms_[k - 1]) / (kQuarticNodes[k] - kQuarticNodes[k - order]);
      }
    }
  }

  double operator()(double t) const {
    double value = terms_[4];
    for (int k = 3; k >= 0; --k) value = value * (t - kQuarticNodes[k]) + terms_[k];
    return value;
  }

 private:
  std::array<double, 5> terms_{};
};

bool interpolate(const Curve& curve, RowValues places, RowRange range, double tolerance,
                 const Estimates& out) {
  const double half = (places[range.end - 1] - places[range.begin]) / 2;
  const double middle = places[range.begin] + half;
  if (!(half > 1e-9 * std::abs(middle)) || 2 * half > curve.widest(middle)) return false;
  std::array<Estimate, 5> nodes;
  for (int k = 0; k < 5; ++k) nodes[k] = curve.at(middle + half * kQuarticNodes[k]);
  const Quartic value(nodes, &Estimate::value);
  const Quartic self(nodes, &Estimate::self);
  const Quartic variance(nodes, &Estimate::variance);
  for (const double t : {-0.88, -0.35, 0.35, 0.88}) {
    const Estimate exact = curve.at(middle + half * t);
    if (!(std::abs(exact.value - value(t)) <= tolerance) ||
        !(std::abs(exact.self - self(t)) <= 30 * tolerance * exact.self)) {
      return false;
    }
  }
  const double inverse = 1 / half;
  const auto fill = [&](const Quartic quartic, std::span<double> to) {
    for (Index k = range.begin; k < range.end; ++k) to[k] = quartic((places[k] - middle) * inverse);
  };
  fill(value, out.values);
  fill(self, out.selves);
  if (!out.variances.empty()) fill(variance, out.variances);
  return true;
}

void evaluate_range(const Curve& curve, RowValues places, RowRange range, double tolerance,
                    const Estimates& out) {
  checkpoint();
  const double low = places[range.begin];
  const double high = places[range.end - 1];
  if (range.size() <= kFewPlaces || low == high) {
    Estimate estimate;
    for (Index k = range.begin; k < range.end; ++k) {
      if (k == range.begin || places[k] != places[k - 1]) estimate = curve.at(places[k]);
      out.set(k, estimate);
    }
  } else if (tolerance == 0 || !interpolate(curve, places, range, tolerance, out)) {
    const Index cut = range.begin + range.size() / 2;
    evaluate_range(curve, places, {range.begin, cut}, tolerance, out);
    evaluate_range(curve, places, {cut, range.end}, tolerance, out);
  }
}

}  // namespace

void evaluate_along(const Curve& curve, RowValues places, double tolerance, const Estimates& out) {
  const Index count = std::ssize(places);
  const Index size = std::max<Index>(ceil_div(count, tolerance == 0 ? 256 : 16), 64);
  parallel_for(ceil_div(count, size), (tolerance == 0 ? 2e4 : 200.0) * count, [&](Index k) {
    evaluate_range(curve, places, {k * size, std::min(count, (k + 1) * size)}, tolerance, out);
  });
}

}  // namespace hatrix
