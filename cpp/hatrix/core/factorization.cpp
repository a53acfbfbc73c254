#include "hatrix/core/factorization.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "hatrix/core/algebra.h"
#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

constexpr Index kFactorBlock = 48;

// A column is aliased when what the earlier columns leave of it could be rounding: in the data as
// given, to the 15 digits that text files keep, or in the factorisation of the shifted columns.
// Both are relative to the sizes of all the columns in the dependency, so units do not matter.
constexpr double kDataRounding = 1e-14;
constexpr double kFactorRounding = 1e-12;

// Overwrites `x` with R⁻¹x or R⁻ᵀx, for the leading triangle R of `r` that has x's size.
void back_substitute(const MatrixView& r, Eigen::Ref<Vector> x) {
  for (Index j = x.size() - 1; j >= 0; --j) {
    x[j] /= r(j, j);
    x.head(j) -= x[j] * r.col(j).head(j);
  }
}

void forward_substitute(const MatrixView& r, Eigen::Ref<Vector> x) {
  for (Index j = 0; j < x.size(); ++j) x[j] = (x[j] - r.col(j).head(j).dot(x.head(j))) / r(j, j);
}

// Turns the upper triangle of the first `predictors` rows into the Cholesky factor.
bool cholesky_in_place(Matrix& a, Index predictors) {
  for (Index first = 0; first < predictors; first += kFactorBlock) {
    const Index size = std::min(kFactorBlock, predictors - first);
    const Index strips = ceil_div(a.cols() - first, kFactorBlock);
    const auto update_strip = [&](Index strip) {
      const Index left = first + strip * kFactorBlock;
      const Index width = std::min(kFactorBlock, a.cols() - left);
      auto block = a.block(first, left, size, width);
      if (first > 0) {
        block -= transpose_times(a.block(0, first, first, size), a.block(0, left, first, width));
      }
      for (Index j = left; j < left + width; ++j) {
        auto column = a.col(j).segment(first, std::min(j - first, size));
        forward_substitute(a.block(first, first, size, size), column);
        if (j < first + size) a(j, j) = std::sqrt(a(j, j) - column.squaredNorm());
      }
    };
    update_strip(0);
    if (!(a.diagonal().segment(first, size).array() > 0.0).all()) return false;
    parallel_for(strips - 1, static_cast<double>(first * size * (a.cols() - first)),
                 [&](Index strip) { update_strip(strip + 1); });
  }
  return true;
}

Matrix invert_triangle(const Matrix& r) {
  const Index size = r.cols();
  Matrix inverse = Matrix::Identity(size, size);
  const double work = std::pow(static_cast<double>(size), 3) / 6;
  parallel_for(ceil_div(size, kFactorBlock), work, [&](Index strip) {
    const Index left = strip * kFactorBlock;
    auto columns = inverse.middleCols(left, std::min(kFactorBlock, size - left));
    for (Index top = left; top >= 0; top -= kFactorBlock) {
      const Index height = std::min(kFactorBlock, size - top);
      for (Index j = 0; j < columns.cols(); ++j) {
        back_substitute(r.block(top, top, height, height), columns.col(j).segment(top, height));
      }
      if (top > 0) {
        inverse.block(0, left, top, columns.cols()) -=
            times(r.block(0, top, top, height), columns.middleRows(top, height));
      }
    }
  });
  return inverse;
}

// Reflects the block so that its first column is zero below its first row.
void eliminate_first_column(MatrixRef block) {
  Vector v = block.col(0);
  const double diagonal = -std::copysign(v.norm(), v[0]);
  v[0] -= diagonal;
  const double factor = 1.0 / (diagonal * v[0]);
  for (Index j = 1; j < block.cols(); ++j) block.col(j) += (factor * v.dot(block.col(j))) * v;
  block.col(0).setZero();
  block(0, 0) = diagonal;
}

}  // namespace

double Factorization::amplification() const {
  double total = 0.0;
  for (Index j = 0; j < rank(); ++j) {
    for (Index k = 0; k <= j; ++k) total += std::pow(inverse(k, j) * norms[kept[k]], 2);
  }
  return total;
}

double Factorization::log_determinant() const {
  return 2 * triangle.diagonal().array().abs().log().sum();
}

Vector Factorization::whiten(const Vector& score) const {
  Vector effects(rank());
  for (Index k = 0; k < rank(); ++k) effects[k] = score[kept[k]];
  forward_substitute(triangle, effects);
  return effects;
}

Vector Factorization::coefficients(const Vector& effects) const {
  Vector solution = effects;
  back_substitute(triangle, solution);
  Vector spread = Vector::Zero(predictors);
  for (Index k = 0; k < rank(); ++k) spread[kept[k]] = solution[k];
  return spread;
}

Matrix Factorization::basis() const {
  if (rank() == predictors) return inverse;
  Matrix spread = Matrix::Zero(predictors, rank());
  for (Index k = 0; k < rank(); ++k) spread.row(kept[k]) = inverse.row(k);
  return spread;
}

Vector unscaled_errors(const Factorization& factorization, const Vector& scale,
                       const Vector& offsets) {
  const Factorization& f = factorization;
  Vector squares = Vector::Zero(f.rank());
  Vector kept_offsets(f.rank());
  for (Index k = 0; k < f.rank(); ++k) {
    kept_offsets[k] = offsets[f.kept[k]];
    const auto column = f.inverse.col(k).head(k + 1);
    squares[0] += std::pow(column[0] - kept_offsets.head(k + 1).dot(column), 2);
    squares.segment(1, k) += column.tail(k).cwiseAbs2();
  }
  Vector errors = Vector::Constant(f.predictors, std::numeric_limits<double>::quiet_NaN());
  for (Index k = 0; k < f.rank(); ++k) errors[f.kept[k]] = scale[f.kept[k]] * std::sqrt(squares[k]);
  return errors;
}

std::optional<Factorization> factor_gram(Matrix gram, Index predictors, double limit) {
  const Index responses = gram.cols() - predictors;
  Factorization result;
  result.predictors = predictors;
  result.norms = gram.diagonal().cwiseSqrt();
  result.remainders = gram.diagonal().tail(responses);
  if (!cholesky_in_place(gram, predictors)) return std::nullopt;

  result.kept.resize(predictors);
  std::iota(result.kept.begin(), result.kept.end(), 0);
  result.root = gram.topRows(predictors).triangularView<Eigen::Upper>();
  result.triangle = result.root.leftCols(predictors);
  result.inverse = invert_triangle(result.triangle);
  result.remainders -= result.root.rightCols(responses).colwise().squaredNorm().transpose();
  if (!(result.amplification() <= limit)) return std::nullopt;
  return result;
}

Factorization factor_rows(Matrix rows, Index predictors, const Vector& offsets,
                          const Vector& storage) {
  Factorization result;
  result.predictors = predictors;
  result.norms = rows.colwise().norm();
  const Vector unshifted = result.norms + result.norms[0] * offsets.cwiseAbs();
  Vector rounding = kFactorRounding * result.norms + kDataRounding * unshifted;
  if (storage.size() > 0) rounding += storage.cwiseProduct(unshifted);

  const Index most = std::min(rows.rows(), predictors);
  Matrix triangle = Matrix::Zero(most, most);
  Index height = 0;  // rows below this are zero in the columns seen so far
  for (Index j = 0; j < predictors && result.rank() < most; ++j) {
    checkpoint();
    const Index rank = result.rank();
    for (Index i = height; i < rows.rows(); ++i) {
      if (rows(i, j) != 0.0) height = i + 1;
    }
    Vector dependency = rows.col(j).head(rank);
    back_substitute(triangle, dependency);
    double noise = rounding[j];
    for (Index k = 0; k < rank; ++k) noise += std::abs(dependency[k]) * rounding[result.kept[k]];

    auto rest = rows.block(rank, j, height - rank, rows.cols() - j);
    if (rest.col(0).norm() <= noise) {
      rest.col(0).setZero();
      continue;
    }
    if (rest.rows() > 1) eliminate_first_column(rest);
    triangle.col(rank).head(rank + 1) = rows.col(j).head(rank + 1);
    result.kept.push_back(j);
  }

  const Index rank = result.rank();
  result.root = rows.topRows(rank);
  result.triangle = triangle.topLeftCorner(rank, rank);
  result.inverse = invert_triangle(result.triangle);
  result.remainders =
      rows.bottomRightCorner(rows.rows() - rank, rows.cols() - predictors).colwise().squaredNorm();
  return result;
}

}  // namespace hatrix
