#include "hatrix/core/tsqr.h"

#include <cmath>

#include "hatrix/core/kernels.h"
#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

// Reflectors that are applied to the later columns together, as two matrix products.
constexpr Index kReflectors = 8;
// Columns are in working units, so a smaller sum of squares is the rounding left by a dependent
// column. Near underflow it would be inexact, and its reflector not orthogonal.
constexpr double kNegligibleSquares = 1e-280;

using Coefficients = Eigen::Matrix<double, kReflectors, 1>;

// Zeroes panel column j against r(j, j) with the reflector I - τ·u·u', where u is the unit vector
// of row j of R stacked on v. Leaves v in the column, updates columns up to `end`, and returns τ.
double reflect_column(Matrix& r, Panel& panel, Index j, Index end) {
  const Index rows = panel.padded_rows();
  double* v = panel.col(j);
  const double squares = dot(v, v, rows);
  if (squares < kNegligibleSquares) return 0.0;
  const double head = r(j, j);
  const double diagonal = -std::copysign(std::sqrt(head * head + squares), head);
  const double tau = (diagonal - head) / diagonal;
  const Vec normalizer = 1.0 / (head - diagonal);
  for (Index i = 0; i < rows; i += kLanes) (Vec::load(v + i) * normalizer).store(v + i);
  r(j, j) = diagonal;

  Coefficients steps;
  for (Index k = j + 1; k < end; ++k) steps[k - j] = -tau * (r(j, k) + dot(v, panel.col(k), rows));
  for (Index k = j + 1; k < end; ++k) {
    r(j, k) += steps[k - j];
    add_multiple(steps[k - j], v, rows, panel.col(k));
  }
  return tau;
}

}  // namespace

void Triangle::absorb(Panel& panel, Lookahead* lookahead) {
  const Index cols = r_.cols();
  const Index rows = panel.padded_rows();
  Matrix products(kReflectors, cols);
  for (Index first = 0; first < cols; first += kReflectors) {
    if (first % 256 == 128) checkpoint();
    const Index end = std::min(first + kReflectors, cols);
    Coefficients tau;
    for (Index j = first; j < end; ++j) tau[j - first] = reflect_column(r_, panel, j, end);
    if (end == cols) break;

    // V'[V, later columns]. Each reflector acts on what the ones before it left, and V'V corrects
    // for that by forward substitution.
    const double* v = panel.col(first);
    auto cross = products.rightCols(cols - first);
    cross.setZero();
    add_cross_product(v, v, rows, cross, lookahead);
    for (Index k = end; k < cols; ++k) {
      for (Index m = 0; m < kReflectors; ++m) {
        double projection = r_(first + m, k) + products(m, k);
        for (Index l = 0; l < m; ++l) projection += products(l, first + m) * products(l, k);
        products(m, k) = -tau[m] * projection;
        r_(first + m, k) += products(m, k);
      }
    }
    add_product(v, rows, products.rightCols(cols - end), panel.col(end));
  }
}

void Triangle::merge(const Triangle& other) {
  const Index cols = r_.cols();
  Panel panel(cols);
  for (Index first = 0; first < cols; first += kPanelRows) {
    panel.resize(std::min(kPanelRows, cols - first));
    panel.matrix() = other.r_.middleRows(first, panel.rows());
    absorb(panel);
  }
}

}  // namespace hatrix
