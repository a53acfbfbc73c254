#include "hatrix/smooth/cells.h"

#include <cmath>
#include <numbers>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

// Column k has the k-th Chebyshev polynomial at the nodes; so column 1 has the nodes themselves.
const Eigen::Matrix<double, 16, 16>& chebyshev_table() {
  static const Eigen::Matrix<double, 16, 16> table = Eigen::Matrix<double, 16, 16>::NullaryExpr(
      [](Index node, Index k) { return std::cos(std::numbers::pi * k * (node + 0.5) / 16); });
  return table;
}

}  // namespace

Cells::Cells(const Scatter& points) : points_(points) {
  constexpr Index kRun = 256;
  for (Index size = kLeaf; size <= points.size(); size *= 2) {
    std::vector<Cell> level(points.size() / size);
    const Index count = std::ssize(level);
    parallel_for(ceil_div(count, kRun), 8000.0 * count, [&](Index run) {
      PointBatch batch;
      for (Index k = run * kRun; k < std::min(count, (run + 1) * kRun); ++k) {
        Cell& cell = level[k];
        cell.half = (points.x[(k + 1) * size - 1] - points.x[k * size]) / 2;
        cell.middle = points.x[k * size] + cell.half;
        batch.size = 0;
        if (size == kLeaf) add_points({k * size, (k + 1) * size}, cell.middle, batch);
        for (Index child = 2 * k; child < 2 * k + 2 && size > kLeaf; ++child) {
          add_nodes(levels_.back()[child], cell.middle, batch);
        }
        compress(batch, cell);
      }
    });
    levels_.push_back(std::move(level));
  }
}

void Cells::compress(const PointBatch& batch, Cell& cell) {
  std::array<Vec, kNodes> weights;
  std::array<Vec, kNodes> moments;
  const double inverse = cell.half > 1e-300 ? 1 / cell.half : 0.0;
  for (Index i = 0; i < batch.size; i += kLanes) {
    const Vec t = Vec::load(&batch.offsets[i]) * inverse;
    const Vec weight = Vec::load(&batch.weights[i]);
    const Vec moment = Vec::load(&batch.moments[i]);
    Vec before = t;
    Vec value = 1.0;
    for (Index k = 0; k < kNodes; ++k) {
      weights[k] = mul_add(value, weight, weights[k]);
      moments[k] = mul_add(value, moment, moments[k]);
      before = std::exchange(value, mul_add(t + t, value, -before));
    }
  }
  for (Index k = 0; k < kNodes; ++k) {
    const double share = (k == 0 ? 1.0 : 2.0) / kNodes;
    const double weight = share * weights[k].sum();
    const double moment = share * moments[k].sum();
    const double* values = chebyshev_table().col(k).data();
    for (Index node = 0; node < kNodes; ++node) {
      cell.weights[node] += weight * values[node];
      cell.moments[node] += moment * values[node];
    }
  }
}

void Cells::add_points(RowRange range, double origin, PointBatch& batch) const {
  const auto part = [&](RowValues values) {
    return Eigen::Map<const Eigen::ArrayXd>(&values[range.begin], range.size());
  };
  const auto to = [&](PanelColumn& column) {
    return Eigen::Map<Eigen::ArrayXd>(&column[batch.size], range.size());
  };
  to(batch.offsets) = part(points_.x) - origin;
  to(batch.weights) = part(points_.weights);
  to(batch.moments) = part(points_.weights) * part(points_.y);
  batch.size += range.size();
}

void Cells::add_nodes(const Cell& cell, double origin, PointBatch& batch) {
  const double* nodes = chebyshev_table().col(1).data();
  for (Index k = 0; k < kNodes; ++k) {
    batch.offsets[batch.size + k] = (cell.middle - origin) + cell.half * nodes[k];
  }
  std::ranges::copy(cell.weights, &batch.weights[batch.size]);
  std::ranges::copy(cell.moments, &batch.moments[batch.size]);
  batch.size += kNodes;
}

Index Cells::fill(RowRange range, double origin, double widest, PointBatch& batch) const {
  Index at = range.begin;
  for (batch.size = 0; at < range.end && batch.size + kLeaf <= kPanelRows;) {
    const Cell* largest = nullptr;
    Index step = std::min(round_up(at + 1, kLeaf), range.end) - at;
    // NOLINTNEXTLINE(bugprone-signed-bitwise)
    for (Index level = 0, size = kLeaf; (at & (size - 1)) == 0 && at + size <= range.end;
         size *= 2) {
      // NOLINTNEXTLINE(bugprone-signed-bitwise)
      const Cell& cell = levels_[level][at / kLeaf >> level];
      if (2 * cell.half > widest) break;
      largest = &cell;
      step = size;
      ++level;
    }
    if (largest != nullptr) {
      add_nodes(*largest, origin, batch);
    } else {
      add_points({at, at + step}, origin, batch);
    }
    at += step;
  }
  for (; batch.size % kLanes != 0; ++batch.size) {
    batch.offsets[batch.size] = batch.offsets[0];
    batch.weights[batch.size] = batch.moments[batch.size] = 0.0;
  }
  return at;
}

}  // namespace hatrix
