#include "hatrix/core/cholesky.h"

#include <algorithm>
#include <cmath>

#include "hatrix/core/simd.h"

namespace hatrix {

void UpdatableCholesky::forward(MatrixRef columns) const {
  for (Index j = 0; j < size_; j += 4) {  // four columns of the factor, which then stay in L1
    const Index end = std::min(j + 4, size_);
    for (Index k = 0; k < columns.cols(); ++k) {
      double* x = &columns(0, k);
      for (Index c = j; c < end; ++c) {
        x[c] /= lower_(c, c);
        for (Index i = c + 1; i < end; ++i) x[i] -= x[c] * lower_(i, c);
      }
      if (end == size_) continue;
      const std::array<Vec, 4> factors{-x[j], -x[j + 1], -x[j + 2], -x[j + 3]};
      const double* below = &lower_(0, j);
      const Index stride = lower_.rows();
      const Index count = size_;
      Index i = end;
      for (; i + kLanes <= count; i += kLanes) {
        Vec sum = Vec::load(x + i);
        for (Index c = 0; c < 4; ++c)
          sum = mul_add(factors[c], Vec::load(below + c * stride + i), sum);
        sum.store(x + i);
      }
      for (; i < count; ++i) {
        for (Index c = j; c < end; ++c) x[i] -= x[c] * lower_(i, c);
      }
    }
  }
}

void UpdatableCholesky::forward_rest(Vector& x, Index done) const {
  const Index rest = size_ - done;
  if (rest == 0) return;
  x.tail(rest) -= lower_.block(done, 0, rest, done) * x.head(done);
  for (Index j = done; j < size_; ++j) {
    x[j] /= lower_(j, j);
    x.tail(size_ - j - 1) -= x[j] * lower_.col(j).segment(j + 1, size_ - j - 1);
  }
}

void UpdatableCholesky::backward(Vector& x) const {
  for (Index j = size_ - 1; j >= 0; --j) {
    const Index rest = size_ - j - 1;
    x[j] = (x[j] - lower_.col(j).segment(j + 1, rest).dot(x.tail(rest))) / lower_(j, j);
  }
}

void UpdatableCholesky::append(const Vector& row, double pivot) {
  if (size_ == lower_.cols()) {
    const Index room = round_up(size_ + size_ / 2, 16) + 8;
    Matrix larger(room, room);
    for (Index j = 0; j < size_; ++j) {
      larger.col(j).segment(j, size_ - j) = lower_.col(j).segment(j, size_ - j);
    }
    lower_.swap(larger);
  }
  lower_.row(size_).head(size_) = row;
  lower_(size_, size_) = pivot;
  ++size_;
}

bool UpdatableCholesky::try_append(Vector column, double diagonal, double least) {
  forward(column);
  const double left = diagonal - column.squaredNorm();
  if (left > least) append(column, std::sqrt(left));
  return left > least;
}

void UpdatableCholesky::remove(Index k) {
  // Rotations fold column k into those after it, which move one place up and left as they change.
  Vector spill = lower_.col(k).head(size_);
  for (Index j = 0; j < k; ++j) {
    double* column = lower_.col(j).data();
    std::copy(column + k + 1, column + size_, column + k);
  }
  for (Index j = k + 1; j < size_; ++j) {
    const double* from = lower_.col(j).data();
    double* to = lower_.col(j - 1).data();
    const double length = std::sqrt(from[j] * from[j] + spill[j] * spill[j]);
    const double cosine = from[j] / length;
    const double sine = spill[j] / length;
    Index i = j;
    for (; i + kLanes <= size_; i += kLanes) {
      const Vec a = Vec::load(from + i);
      const Vec b = Vec::load(&spill[i]);
      (a * cosine + b * sine).store(to + i - 1);
      (b * cosine - a * sine).store(&spill[i]);
    }
    for (; i < size_; ++i) {
      to[i - 1] = from[i] * cosine + spill[i] * sine;
      spill[i] = spill[i] * cosine - from[i] * sine;
    }
  }
  --size_;
}

}  // namespace hatrix
