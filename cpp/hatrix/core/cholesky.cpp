#include "hatrix/core/cholesky.h"

#include <algorithm>
#include <cmath>

#include "hatrix/core/simd.h"

namespace hatrix {

void UpdatableCholesky::forward(Vector& x) const {
  Index j = 0;
  for (; j + 4 <= size_; j += 4) {  // four columns for each pass over x
    for (Index c = j; c < j + 4; ++c) {
      x[c] /= lower_(c, c);
      for (Index i = c + 1; i < j + 4; ++i) x[i] -= x[c] * lower_(i, c);
    }
    const Index rest = size_ - j - 4;
    const auto part = [&](Index c) { return x[j + c] * lower_.col(j + c).segment(j + 4, rest); };
    x.tail(rest) -= (part(0) + part(1)) + (part(2) + part(3));
  }
  for (; j < size_; ++j) {
    x[j] /= lower_(j, j);
    for (Index i = j + 1; i < size_; ++i) x[i] -= x[j] * lower_(i, j);
  }
}

void UpdatableCholesky::forward_all(Matrix& columns) const {
  lower_.topLeftCorner(size_, size_).triangularView<Eigen::Lower>().solveInPlace(columns);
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
