// A factor with many levels, kept out of the panels. A row has a 1 in at most one of its dummies,
// so their part of a Gram matrix is a sum by level, whose cost does not grow with the levels.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// For each row of a panel, its dummy that is 1, or -1.
using PanelDummies = std::array<std::int32_t, kPanelRows>;

// The design's columns are those of `rest`, with `width` dummies inserted at `first`.
class DummySplit {
 public:
  // Splits off the widest factor that is worth it, if there is one. Otherwise the width is 0.
  explicit DummySplit(const Design& design);

  [[nodiscard]] const Design& rest() const { return rest_; }
  [[nodiscard]] Index width() const { return width_; }

  void read(RowRange rows, PanelDummies& dummies) const;

  // The parts of a vector over the design's columns, and the reverse.
  [[nodiscard]] Vector rest_of(const Vector& all) const;
  [[nodiscard]] Vector dummies_of(const Vector& all) const { return all.segment(first_, width_); }
  [[nodiscard]] Vector joined(const Vector& rest, const Vector& dummies) const;

  // The whole Gram matrix, from that of the rest and what `add_by_level` summed.
  [[nodiscard]] Matrix joined_gram(Matrix rest, const Matrix& by_level) const;

 private:
  Design rest_;
  Factor factor_;
  Index first_ = 0;
  Index width_ = 0;
};

// Adds each row of the panel, times its weight, to its dummy's column of `by_level`, whose last row
// sums the weights. Null `weights` are ones.
void add_by_level(const Panel& panel, const PanelDummies& dummies, const double* weights,
                  Matrix& by_level);

}  // namespace hatrix
