#include "hatrix/robust/problem.h"

#include <algorithm>

#include "hatrix/core/products.h"
#include "hatrix/core/random.h"

namespace hatrix {

RowModel RobustProblem::least_squares() const {
  return [this](RowRange range, const double*, double* weights, double* scores) {
    for (Index i = 0; i < range.size(); ++i) {
      weights[i] = multiplier(range.begin + i) * multiplier(range.begin + i);
      scores[i] = weights[i] * y[range.begin + i];
    }
    return RowTotals{};
  };
}

RowModel RobustProblem::with_terms(const double* weights, const double* scores) const {
  return [=, this](RowRange range, const double*, double* weights_out, double* scores_out) {
    for (Index i = 0; i < range.size(); ++i) {
      const double m = multiplier(range.begin + i);
      weights_out[i] = weights[range.begin + i] * m * m;
      scores_out[i] = scores[range.begin + i] * m;
    }
    return RowTotals{};
  };
}

void RobustProblem::predict(const Vector& coef, Vector& values) const {
  irls.predict(coef, values);
  for (Index i = 0; i < std::ssize(multipliers); ++i) values[i] *= multipliers[i];
}

Vector RobustProblem::residuals(const Vector& coef) const {
  Vector values;
  irls.predict(coef, values);
  values = Eigen::Map<const Vector>(y.data(), rows()) - values;
  if (!multipliers.empty())
    values.array() *= Eigen::Map<const Eigen::ArrayXd>(multipliers.data(), rows());
  return values;
}

RobustStep RobustProblem::reweighted(const Vector& residuals, const RowWeights& weights) const {
  const RowModel model = [&](RowRange range, const double*, double* out, double* scores) {
    weights(range, out);
    for (Index i = 0; i < range.size(); ++i) {
      const double m = multiplier(range.begin + i);
      scores[i] = out[i] * residuals[range.begin + i] * m;
      out[i] *= m * m;
    }
    return RowTotals{};
  };
  const Evaluation at = irls.evaluate({}, model, Depth::gram);
  Factorization f = irls.factor(at, {}, model, kStepAmplification);
  const Vector effects = f.whiten(at.score);
  Vector step = f.coefficients(effects);
  return {std::move(step), effects.norm(), std::move(f)};
}

RobustStep RobustProblem::reweighted(const Vector& residuals, const Vector& weights) const {
  return reweighted(residuals, [&](RowRange range, double* out) {
    std::copy_n(&weights[range.begin], range.size(), out);
  });
}

Matrix RobustProblem::design_rows(Indices rows) const {
  Matrix x = materialize(irls.design().subset(rows), {});
  for (Index k = 0; k < x.rows() && !multipliers.empty(); ++k) x.row(k) *= multipliers[rows[k]];
  return x;
}

Subproblem::Subproblem(const RobustProblem& whole, Indices rows, Index extra)
    : x(Matrix::Zero(std::ssize(rows) + extra, whole.cols())),
      y(Vector::Zero(x.rows())),
      problem{Irls(dense_design(x), whole.irls.kept()), RowValues(y.data(), y.size()), {}} {
  x.topRows(std::ssize(rows)) = whole.design_rows(rows);
  for (Index k = 0; k < std::ssize(rows); ++k) y[k] = whole.y[rows[k]] * whole.multiplier(rows[k]);
}

Interpolator::Interpolator(Vector coef, Vector sizes)
    : coef_(std::move(coef)),
      inverse_sizes_((sizes.array() > 0).select(sizes.cwiseInverse(), 0.0)),
      directions_(sizes.size(), (sizes.array() > 0).count()) {}

void Interpolator::offer(const Vector& row, double y) {
  if (complete()) return;
  Vector fresh = row.cwiseProduct(inverse_sizes_);
  const double length = fresh.norm();
  for (int round = 0; round < 2; ++round) {  // One round of Gram–Schmidt loses orthogonality.
    for (Index k = 0; k < count_; ++k) fresh -= directions_.col(k).dot(fresh) * directions_.col(k);
  }
  if (!(fresh.norm() > 1e-9 * length)) return;
  directions_.col(count_++) = fresh.normalized();
  const Vector move = fresh.cwiseProduct(inverse_sizes_);
  coef_ += move * ((y - row.dot(coef_)) / row.dot(move));
}

double typical_size(const Vector& values) {
  const Index zeros = (values.array() == 0).count();
  return zeros < values.size() ? order_statistic(values.cwiseAbs(), (zeros + values.size()) / 2)
                               : 0.0;
}

Vector typical_sizes(const Matrix& x, const std::vector<Index>& kept) {
  Vector sizes = Vector::Zero(x.cols());
  for (const Index j : kept) sizes[j] = typical_size(x.col(j));
  return sizes;
}

std::vector<Index> spread_rows(Index rows, Index count, std::uint64_t seed) {
  count = std::min(count, rows);
  std::vector<Index> chosen(count);
  Random random(seed, 0, 1);
  for (Index k = 0; k < count; ++k) {
    const Index begin = k * rows / count;
    chosen[k] = begin + random.below((k + 1) * rows / count - begin);
  }
  return chosen;
}

double order_statistic(Vector values, Index k) {
  // On long data, an evenly spaced sample brackets the answer, and one sweep discards the rest.
  constexpr Index kSample = 4096;
  constexpr Index kMargin = 128;  // This is four standard deviations of a rank in the sample.
  Index size = values.size();
  if (size > 8 * kSample) {
    Vector sample(kSample);
    for (Index j = 0; j < kSample; ++j) sample[j] = values[j * size / kSample];
    const Index centre = k * kSample / size;
    const double low = order_statistic(sample, std::max<Index>(centre - kMargin, 0));
    const double high = order_statistic(sample, std::min(centre + kMargin, kSample - 1));
    Index below = 0;
    Index above = 0;
    for (const double value : values) {
      below += static_cast<Index>(value < low);
      above += static_cast<Index>(value > high);
    }
    if (k >= below && k < size - above) {
      size = 0;
      for (const double value : values) {
        values[size] = value;
        // NOLINTNEXTLINE(bugprone-signed-bitwise)
        size += static_cast<Index>(value >= low) & static_cast<Index>(value <= high);
      }
      k -= below;
    }
  }
  std::nth_element(values.data(), values.data() + std::min(k, size - 1), values.data() + size);
  return values[k];
}

}  // namespace hatrix
