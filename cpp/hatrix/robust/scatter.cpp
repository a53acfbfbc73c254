#include "hatrix/robust/scatter.h"

#include "hatrix/core/algebra.h"
#include "hatrix/core/factorization.h"
#include "hatrix/core/pass.h"
#include "hatrix/core/products.h"
#include "hatrix/core/tsqr.h"
#include "hatrix/robust/problem.h"

namespace hatrix {
namespace {

constexpr int kMostConcentrations = 30;
// Singular values are raised to this share of the largest, or of 1, so that distances stay finite
// when the chosen rows lie in a hyperplane.
constexpr double kLeastSingularValue = 1e-7;

// Returns W such that WW' is the inverse of R'R, once the singular values of R have been raised.
Matrix bounded_inverse(const Matrix& r) {
  const Index width = r.cols();
  const Factorization factor = factor_rows(r, width, Vector::Zero(width));
  const double condition = factor.inverse.norm() * std::max(r.norm(), 1.0);
  if (factor.rank() == width && condition * kLeastSingularValue < 1) return factor.inverse;

  // The eigenvalues of [0 R'; R 0] are plus and minus the singular values, to full accuracy. The
  // upper half of each eigenvector is the right singular vector over √2.
  Matrix doubled = Matrix::Zero(2 * width, 2 * width);
  doubled.bottomLeftCorner(width, width) = r;
  const Spectrum spectrum = eigendecompose(std::move(doubled));
  const double least = kLeastSingularValue * std::max(spectrum.values[2 * width - 1], 1.0);
  Matrix whitener = spectrum.vectors.topRows(width);
  for (Index k = 0; k < 2 * width; ++k) {
    whitener.col(k) /= std::max(std::abs(spectrum.values[k]), least);
  }
  return whitener;
}

// Estimates from the chosen rows, and writes the squared distances of all rows.
RobustScatter scatter_of(const Design& design, Indices chosen, double median, Vector& squares) {
  const Design rows = design.subset(chosen);
  Scaling centred = Scaling::identity(design.cols());
  for (PanelReader in(rows, {0, rows.rows()}); in.next();) {
    for (Index j = 0; j < rows.cols(); ++j)
      centred.shift[j] += (1.0 * in.panel().matrix().col(j)).sum();
  }
  centred.shift /= static_cast<double>(rows.rows());
  const Design deviations = rows.scaled(centred);
  const Triangle triangle = Chunks::quadratic(rows).reduce([&](RowRange range) {
    Triangle part(rows.cols());
    for (PanelReader in(deviations, range); in.next();) part.absorb(in.panel());
    return part;
  });
  Matrix whitener = bounded_inverse(triangle.matrix());

  const Index n = design.rows();
  quadratic_forms(design.scaled(centred), whitener, {}, {squares.data(), std::size_t(n)});
  const double middle =
      (order_statistic(squares, (n - 1) / 2) + order_statistic(squares, n / 2)) / 2;
  const double factor = median / std::max(middle, 1e-300);
  squares *= factor;
  whitener *= std::sqrt(factor);
  return {centred.shift, whitener};
}

// Returns the `count` rows with the smallest squares, in order. Among ties, the first are taken.
std::vector<Index> nearest_rows(const Vector& squares, Index count) {
  const double last = order_statistic(squares, count - 1);
  Index ties =
      count - std::ranges::count_if(as_values(squares), [&](double x) { return x < last; });
  std::vector<Index> rows;
  for (Index i = 0; i < squares.size(); ++i) {
    if (squares[i] < last || (squares[i] == last && ties-- > 0)) rows.push_back(i);
  }
  return rows;
}

}  // namespace

RobustScatter robust_scatter(const Design& design, Index coverage, double median, double cutoff) {
  Vector squares(design.rows());
  quadratic_forms(design, Matrix::Identity(design.cols(), design.cols()), {},
                  {squares.data(), std::size_t(squares.size())});
  std::vector<Index> chosen;
  for (int step = 0; step < kMostConcentrations; ++step) {
    std::vector<Index> nearest = nearest_rows(squares, coverage);
    if (nearest == chosen) break;
    chosen = std::move(nearest);
    scatter_of(design, chosen, median, squares);
  }
  for (const Index i : chosen) squares[i] = 0.0;
  chosen.clear();
  for (Index i = 0; i < squares.size(); ++i) {
    if (squares[i] <= cutoff) chosen.push_back(i);
  }
  return scatter_of(design, chosen, median, squares);
}

}  // namespace hatrix
