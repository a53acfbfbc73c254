// Sums of a smooth function over a run of sorted points, in logarithmic time.
//
// Runs of 64, 128, ... points are each replaced by 16 Chebyshev nodes, weighted so that they give
// the same sum for every polynomial up to degree 15. That is exact for the compact kernels, and
// good to rounding for a Gaussian over one bandwidth.
#pragma once

#include <vector>

#include "hatrix/core/panel.h"
#include "hatrix/smooth/kernel.h"

namespace hatrix {

// Points or nodes, padded with weightless ones to a multiple of kLanes.
struct PointBatch {
  PanelColumn offsets;  // from the origin that was asked for
  PanelColumn weights;
  PanelColumn moments;  // weight · y
  Index size = 0;
};

class Cells {
 public:
  explicit Cells(const Scatter& points);

  [[nodiscard]] const Scatter& points() const { return points_; }

  // Passes batches that stand for the points in `range`, over which the function must be smooth.
  template <class Visit>
  void visit(RowRange range, double origin, double widest, const Visit& visit) const {
    PointBatch batch;
    while (range.begin < range.end) {
      range.begin = fill(range, origin, widest, batch);
      visit(batch);
    }
  }

 private:
  static constexpr Index kNodes = 16;
  static constexpr Index kLeaf = 64;

  struct Cell {
    double middle = 0.0;
    double half = 0.0;
    std::array<double, kNodes> weights{};
    std::array<double, kNodes> moments{};
  };

  // Returns the first point that it had no room for.
  Index fill(RowRange range, double origin, double widest, PointBatch& batch) const;
  void add_points(RowRange range, double origin, PointBatch& batch) const;
  static void add_nodes(const Cell& cell, double origin, PointBatch& batch);
  static void compress(const PointBatch& batch, Cell& cell);

  Scatter points_;
  std::vector<std::vector<Cell>> levels_;
};

}  // namespace hatrix
