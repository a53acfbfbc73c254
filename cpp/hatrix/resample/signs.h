// Sums of rows under random signs, by table: four rows have only sixteen signed sums, so a batch of
// replicates looks them up, with a quarter of the additions and no multiplication.
#pragma once

#include "hatrix/resample/draws.h"

namespace hatrix {

class SignedSums {
 public:
  SignedSums(Index cols, Index draws) : totals_(Matrix::Zero(round_up(cols, kWidth), draws)) {}

  // Takes the next signs of each draw. Panels come in order.
  void add(const Panel& panel, std::span<Draw> draws);
  // A column for each draw. Rows beyond the panels' columns are zero.
  [[nodiscard]] const Matrix& totals() const { return totals_; }

 private:
  // The tables of one word of signs, over this many columns, stay in L1.
  static constexpr Index kWidth = round_up(12, kLanes);
  static constexpr Index kWordRows = 64;
  using Row = std::array<Vec, kWidth / kLanes>;
  using Tables = std::array<std::array<Row, 16>, kWordRows / 4>;

  static void tabulate(const Panel& panel, Index first_row, Index first_col, Tables& tables);

  Matrix totals_;
};

}  // namespace hatrix
