#include "hatrix/core/algebra.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

// Matrices narrower than this take too little time to need checkpoints.
constexpr Index kQuickSize = 128;
// An eigenvalue takes about two steps. Only entries that are not finite reach this limit.
constexpr int kMostSteps = 100;

// Reduces the lower triangle of A to a tridiagonal matrix T by Householder reflections, in place,
// and returns Q such that A = QTQ'. Eigen's own reduction takes ten times as long to compile.
Matrix tridiagonalize(Matrix& a) {
  const Index size = a.cols();
  Matrix q = Matrix::Identity(size, size);
  for (Index k = 1; k + 1 < size; ++k) {
    if (size > kQuickSize) checkpoint();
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

// Makes one implicit QR step, with Wilkinson's shift, on rows `first` to `last` of a tridiagonal
// matrix, and applies its rotations to the columns of `vectors`.
void qr_step(Index first, Index last, Vector& diagonal, Vector& below, Matrix& vectors) {
  const double half_gap = (diagonal[last - 1] - diagonal[last]) / 2;
  const double corner = below[last - 1] * below[last - 1];
  const double root = std::copysign(std::sqrt(half_gap * half_gap + corner), half_gap);
  double x = diagonal[first] - diagonal[last] + corner / (half_gap + root);
  double bulge = below[first];
  for (Index k = first; k < last; ++k) {
    const double length = std::sqrt(x * x + bulge * bulge);
    const bool turns = length > 1e-150;
    const double c = turns ? x / length : 1.0;
    const double s = turns ? bulge / length : 0.0;
    if (k > first) below[k - 1] = length;
    const double mixed = s * (diagonal[k + 1] - diagonal[k]) + 2 * c * below[k];
    diagonal[k] += s * mixed;
    diagonal[k + 1] -= s * mixed;
    below[k] = c * mixed - below[k];
    x = below[k];
    if (k + 1 < last) {
      bulge = s * below[k + 1];
      below[k + 1] *= c;
    }
    double* left = vectors.col(k).data();
    double* right = vectors.col(k + 1).data();
    for (Index i = 0; i < vectors.rows(); ++i) {
      const double old = left[i];
      left[i] = c * old + s * right[i];
      right[i] = c * right[i] - s * old;
    }
  }
}

// Leaves the eigenvalues in `diagonal`, in no order. Eigen's own solver cannot be interrupted.
void diagonalize(Vector& diagonal, Vector& below, Matrix& vectors) {
  const auto couples = [&](Index k) {
    const double beside = std::abs(diagonal[k]) + std::abs(diagonal[k + 1]);
    return std::abs(below[k]) > kEpsilon * (beside + kEpsilon);
  };
  for (Index last = below.size(); last > 0; --last) {
    for (int step = 0; step < kMostSteps && couples(last - 1); ++step) {
      if (below.size() > kQuickSize) checkpoint();
      Index first = last - 1;
      while (first > 0 && couples(first - 1)) --first;
      if (first > 0) below[first - 1] = 0.0;
      qr_step(first, last, diagonal, below, vectors);
    }
  }
}

}  // namespace

Matrix times(const MatrixView& a, const MatrixView& b) { return a * b; }

Matrix transpose_times(const MatrixView& a, const MatrixView& b) { return a.transpose() * b; }

Spectrum eigendecompose(Matrix symmetric) {
  // The test of convergence assumes that the largest entry is about 1.
  const double scale = std::max(symmetric.cwiseAbs().maxCoeff(), kEpsilon);
  symmetric /= scale;
  Matrix q = tridiagonalize(symmetric);
  Vector below(symmetric.cols() - 1);
  for (Index k = 0; k < below.size(); ++k) below[k] = symmetric(k + 1, k);
  Vector values = symmetric.diagonal();
  diagonalize(values, below, q);
  for (Index k = 0; k < values.size(); ++k) {
    const Index least = std::min_element(values.begin() + k, values.end()) - values.begin();
    std::swap(values[k], values[least]);
    q.col(k).swap(q.col(least));
  }
  return {scale * values, std::move(q)};
}

}  // namespace hatrix
