#include "hatrix/selection/triangle.h"

#include <cmath>

#include "hatrix/core/parallel.h"

namespace hatrix {

std::vector<Index> extend_triangle(MatrixRef rows, Index rank, Indices candidates,
                                   double tolerance) {
  std::vector<Index> added;
  Vector combination(rows.rows());
  for (const Index j : candidates) {
    checkpoint();
    // Trailing zeros are skipped, so that restoring the triangle after a column leaves is cheap.
    Index size = rows.cols() - rank;
    while (size > 0 && rows(j, rank + size - 1) == 0.0) --size;
    Vector v(size);
    for (Index i = 0; i < size; ++i) v[i] = rows(j, rank + i);
    const double length = v.norm();
    if (!(length > tolerance)) continue;
    if (size > 1) {
      v[0] += std::copysign(length, v[0]);
      combination.setZero();
      for (Index i = 0; i < size; ++i) combination += v[i] * rows.col(rank + i);
      combination /= length * std::abs(v[0]);
      for (Index i = 0; i < size; ++i) rows.col(rank + i) -= v[i] * combination;
      for (Index i = 1; i < size; ++i) rows(j, rank + i) = 0.0;
    }
    added.push_back(j);
    ++rank;
  }
  return added;
}

}  // namespace hatrix
