#include "hatrix/smooth/surface.h"

#include <map>
#include <numeric>

#include "hatrix/core/algebra.h"
#include "hatrix/core/cholesky.h"
#include "hatrix/core/kernels.h"
#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

using Place = std::array<double, 4>;
using Powers = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, 15, 1>;

Index powers_count(Index dimensions, int degree) {
  return 1 + (degree > 0 ? dimensions : 0) + (degree > 1 ? dimensions * (dimensions + 1) / 2 : 0);
}

// The polynomial that is fitted around one place.
struct Patch {
  Place centre{};
  double unit = 0.0;
  int degree = 0;
  Vector coef;
  Matrix inverse;
  Matrix covariance;

  template <class Out>
  void powers(const Place& place, Index dimensions, const Out& out) const {
    Index k = 0;
    out(k++, 1.0);
    Place t{};
    for (Index j = 0; j < dimensions && degree > 0; ++j)
      out(k++, t[j] = (place[j] - centre[j]) * unit);
    for (Index j = 0; j < dimensions && degree > 1; ++j) {
      for (Index i = j; i < dimensions; ++i) out(k++, t[i] * t[j]);
    }
  }

  [[nodiscard]] Estimate at(const Place& place, Index dimensions) const {
    Powers z(coef.size());
    powers(place, dimensions, [&](Index k, double value) { z[k] = value; });
    return {z.dot(coef), z.dot(inverse.lazyProduct(z)),
            covariance.size() > 0 ? z.dot(covariance.lazyProduct(z)) : 0.0};
  }
};

Place place_of(const Matrix& points, Index row) {
  Place place{};
  for (Index j = 0; j < points.cols(); ++j) place[j] = points(row, j);
  return place;
}

struct PatchFitter {
  const Matrix& x;
  RowValues weights;
  RowValues y;
  LocalRule rule;
  bool with_variance;

  [[nodiscard]] Patch at(const Place& centre) const {
    checkpoint();
    Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(x.rows());
    for (Index j = 0; j < x.cols(); ++j) squares += (x.col(j).array() - centre[j]).square();
    Eigen::ArrayXd shapes = squares;
    std::nth_element(shapes.begin(), shapes.begin() + rule.neighbours - 1, shapes.end());
    double reach = shapes[rule.neighbours - 1] * rule.bandwidth * rule.bandwidth;
    Patch patch{centre, reach > 0 ? 1 / std::sqrt(reach) : 0.0, rule.degree, {}, {}, {}};
    shapes = (1 - (squares.sqrt() * patch.unit).cube()).max(0.0).cube() * (reach > 0 ? 1.0 : 0.0);
    const Eigen::Map<const Eigen::ArrayXd> prior(weights.data(), x.rows());
    // Where no neighbour has weight, as when all are tied, their plain mean stands in.
    for (int tries = 0; !((shapes * prior).maxCoeff() > 1e-30) && tries < 80; ++tries) {
      patch.degree = 0;
      shapes = (squares <= reach).cast<double>();
      reach = std::max(4 * reach, 1e-18);
    }
    solve(shapes, patch);
    return patch;
  }

  void solve(const Eigen::ArrayXd& shapes, Patch& patch) const {
    const Index size = powers_count(x.cols(), patch.degree);
    Panel panel(size + 1);
    std::array<Gram, 2> grams{Gram(size + 1), Gram(size + 1)};
    std::array<PanelColumn, 2> factors{};
    Index count = 0;
    for (Index i = 0; i < x.rows(); ++i) {
      if (shapes[i] > 0) {
        patch.powers(place_of(x, i), x.cols(),
                     [&](Index k, double value) { panel.col(k)[count] = value; });
        panel.col(size)[count] = y[i];
        factors[0][count] = shapes[i] * weights[i];
        factors[1][count++] = shapes[i] * shapes[i] * weights[i];
      }
      if (count == kPanelRows || (count > 0 && i + 1 == x.rows())) {
        panel.resize(std::exchange(count, 0));
        grams[0].add(panel, factors[0].data());
        if (with_variance) grams[1].add(panel, factors[1].data());
      }
    }
    const Matrix gram = grams[0].matrix();
    UpdatableCholesky factor;
    std::vector<Index> kept;
    for (Index j = 0; j < size; ++j) {
      if (factor.try_append(gram(kept, j), gram(j, j), 1e-11 * gram(j, j))) kept.push_back(j);
    }
    patch.inverse = Matrix::Zero(size, size);
    for (Index k = 0; k < factor.size(); ++k) {
      patch.inverse(kept, kept[k]) = factor.solve(Vector::Unit(factor.size(), k));
    }
    patch.coef = times(patch.inverse, gram.col(size).head(size));
    if (with_variance) {
      const Matrix meat = grams[1].matrix();
      patch.covariance = times(times(patch.inverse, meat.topLeftCorner(size, size)), patch.inverse);
    }
  }
};

struct Box {
  Place low{};
  Place high{};
  std::span<Index> rows;  // of the places inside
};

// Boxes are refined a generation at a time, so that threads share the fits that they need.
class Blender {
 public:
  Blender(const PatchFitter& fitter, const Matrix& places, double tolerance, const Estimates& out)
      : fitter_(fitter), places_(places), size_(places.cols()), tolerance_(tolerance), out_(out) {}

  void run() {
    std::vector<Index> rows(places_.rows());
    std::iota(rows.begin(), rows.end(), 0);
    Box whole{{}, {}, rows};
    for (Index j = 0; j < size_; ++j) {
      whole.low[j] = places_.col(j).minCoeff();
      whole.high[j] = places_.col(j).maxCoeff();
    }
    std::vector<Index> singles;
    for (std::vector<Box> boxes{whole}; !boxes.empty();) {
      std::erase_if(boxes, [&](const Box& box) {
        // A box costs a fit at each corner, and is accepted less often the more corners it has.
        const bool is_small = tolerance_ == 0 || 2 * std::ssize(box.rows) <= corners() * corners();
        if (is_small) singles.insert(singles.end(), box.rows.begin(), box.rows.end());
        return is_small;
      });
      boxes = refine(boxes);
    }
    parallel_for(std::ssize(singles), work(std::ssize(singles)), [&](Index k) {
      const Place place = place_of(places_, singles[k]);
      out_.set(singles[k], fitter_.at(place).at(place, size_));
    });
  }

 private:
  // NOLINTNEXTLINE(bugprone-signed-bitwise)
  [[nodiscard]] Index corners() const { return Index{1} << size_; }
  [[nodiscard]] double work(Index fits) const { return 200.0 * fits * fitter_.x.rows(); }

  [[nodiscard]] Place corner(const Box& box, Index k) const {
    Place place{};
    // NOLINTNEXTLINE(bugprone-signed-bitwise)
    for (Index j = 0; j < size_; ++j) place[j] = (k >> j & 1) != 0 ? box.high[j] : box.low[j];
    return place;
  }

  // The middle, and a few of the places themselves.
  [[nodiscard]] std::vector<Place> checks(const Box& box) const {
    std::vector<Place> all(1);
    for (Index j = 0; j < size_; ++j) all[0][j] = (box.low[j] + box.high[j]) / 2;
    for (Index k = 0; k < size_; ++k)
      all.push_back(place_of(places_, box.rows[k * box.rows.size() / size_]));
    return all;
  }

  [[nodiscard]] Estimate blend(const Box& box, std::span<const Patch* const> patches,
                               const Place& place) const {
    Estimate total{0.0, 0.0, 0.0};
    for (Index k = 0; k < corners(); ++k) {
      double share = 1.0;
      for (Index j = 0; j < size_; ++j) {
        const double width = box.high[j] - box.low[j];
        const double t = width > 0 ? (place[j] - box.low[j]) / width : 0.5;
        // NOLINTNEXTLINE(bugprone-signed-bitwise)
        share *= (k >> j & 1) != 0 ? t : 1 - t;
      }
      const Estimate part = patches[k]->at(place, size_);
      total = {total.value + share * part.value, total.self + share * part.self,
               total.variance + share * part.variance};
    }
    return total;
  }

  [[nodiscard]] bool try_blend(const Box& box) const {
    std::vector<const Patch*> patches(corners());
    for (Index k = 0; k < corners(); ++k) patches[k] = &patches_.at(corner(box, k));
    for (const Place& place : checks(box)) {
      const Estimate exact = patches_.at(place).at(place, size_);
      const Estimate near = blend(box, patches, place);
      if (!(std::abs(near.value - exact.value) <= tolerance_) ||
          !(std::abs(near.self - exact.self) <= 0.15 * exact.self)) {
        return false;
      }
    }
    for (std::size_t k = 0; k < box.rows.size(); ++k) {
      if (k % 4096 == 0) checkpoint();
      out_.set(box.rows[k], blend(box, patches, place_of(places_, box.rows[k])));
    }
    return true;
  }

  std::vector<Box> refine(const std::vector<Box>& boxes) {
    std::vector<std::pair<const Place, Patch>*> fresh;
    for (const Box& box : boxes) {
      std::vector<Place> needed = checks(box);
      for (Index k = 0; k < corners(); ++k) needed.push_back(corner(box, k));
      for (const Place& place : needed) {
        if (const auto [at, is_new] = patches_.try_emplace(place); is_new) fresh.push_back(&*at);
      }
    }
    parallel_for(std::ssize(fresh), work(std::ssize(fresh)),
                 [&](Index k) { fresh[k]->second = fitter_.at(fresh[k]->first); });
    std::vector<char> is_done(boxes.size());
    parallel_for(std::ssize(boxes), 1e3 * places_.rows(),
                 [&](Index k) { is_done[k] = try_blend(boxes[k]) ? 1 : 0; });

    std::vector<Box> halves;
    for (std::size_t k = 0; k < boxes.size(); ++k) {
      if (is_done[k] != 0) continue;
      Box lower = boxes[k];
      Box upper = lower;
      Index side = 0;
      for (Index j = 1; j < size_; ++j) {
        if (lower.high[j] - lower.low[j] > lower.high[side] - lower.low[side]) side = j;
      }
      const double cut = lower.high[side] = upper.low[side] =
          (lower.low[side] + lower.high[side]) / 2;
      const auto above =
          std::ranges::partition(lower.rows, [&](Index row) { return places_(row, side) < cut; });
      upper.rows = above;
      lower.rows = lower.rows.first(lower.rows.size() - above.size());
      if (cut == lower.low[side] || cut == upper.high[side]) {  // the places coincide
        const Patch& patch = patches_.at(boxes[k].low);
        for (const Index row : boxes[k].rows) out_.set(row, patch.at(patch.centre, size_));
        continue;
      }
      halves.insert(halves.end(), {lower, upper});
    }
    return halves;
  }

  const PatchFitter& fitter_;
  const Matrix& places_;
  Index size_;
  double tolerance_;
  const Estimates& out_;
  std::map<Place, Patch> patches_;
};

}  // namespace

void loess_surface(const Matrix& x, RowValues weights, RowValues y, const LocalRule& rule,
                   const Matrix& places, double tolerance, const Estimates& out) {
  if (places.rows() == 0) return;
  const PatchFitter fitter{x, weights, y, rule, !out.variances.empty()};
  Blender(fitter, places, tolerance, out).run();
}

}  // namespace hatrix
