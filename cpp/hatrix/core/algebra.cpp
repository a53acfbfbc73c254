#include "hatrix/core/algebra.h"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>

namespace hatrix {
namespace {

// Reduces the lower triangle of A to a tridiagonal matrix T by Householder reflections, in place,
// and returns Q such that A = QTQ'. Eigen's own reduction takes ten times as long to compile.
Matrix tridiagonalize(Matrix& a) {
  const Index size = a.cols();
  Matrix q = Matrix::Identity(size, size);
  for (Index k = 1; k + 1 < size; ++k) {
    const Index rest = size - k;
    Vector v = a.col(k - 1).tail(rest);
    const double norm = std::copysign(v.norm(), v[0]);
    if (std::abs(norm) < kEpsilon * kEpsilon) continue;
    a(k, k - 1) = -norm;
    v[0] += norm;
    v /= std::sqrt(norm * v[0]);  // The reflection is now I - vv'.

    Vector w = Vector::Zero(rest);
    Vector turned = Vector::Zero(size);
    for (Index j = 0; j < rest; ++j) {
      const auto column = a.col(k + j).tail(rest - j);
      w.tail(rest - j) += v[j] * column;
      w[j] += column.dot(v.tail(rest - j)) - v[j] * column[0];
      turned += v[j] * q.col(k + j);
    }
    w -= (w.dot(v) / 2) * v;
    for (Index j = 0; j < rest; ++j) {
      a.col(k + j).tail(rest - j) -= v[j] * w.tail(rest - j) + w[j] * v.tail(rest - j);
      q.col(k + j) -= v[j] * turned;
    }
  }
  return q;
}

}  // namespace

Matrix times(const MatrixView& a, const MatrixView& b) { return a * b; }

Matrix transpose_times(const MatrixView& a, const MatrixView& b) { return a.transpose() * b; }

Spectrum eigendecompose(Matrix symmetric) {
  // The test of convergence assumes that the largest entry is about 1.
  const double scale = std::max(symmetric.cwiseAbs().maxCoeff(), kEpsilon);
  symmetric /= scale;
  const Matrix q = tridiagonalize(symmetric);
  Vector below(symmetric.cols() - 1);
  for (Index k = 0; k < below.size(); ++k) below[k] = symmetric(k + 1, k);
  Eigen::SelfAdjointEigenSolver<Matrix> solver;
  solver.computeFromTridiagonal(symmetric.diagonal(), below);
  return {scale * solver.eigenvalues(), times(q, solver.eigenvectors())};
}

}  // namespace hatrix
