// Sums the rows under random signs. Four rows have only sixteen signed sums, so these are tabulated
// and a batch of replicates looks them up, with a quarter of the additions and no multiplication.
#pragma once

#include "hatrix/resample/draws.h"

namespace hatrix {

class SignedSums {
 public:
  SignedSums(Index cols, Index draws) : totals_(Matrix::Zero(round_up(cols, kWidth), draws)) {}

  // Adds a panel's rows, under the next signs of each draw. Panels must come in order.
  void add(const Panel& panel, std::span<Draw> draws);
  // A column for each draw. Rows beyond the panels' columns are zero.
  [[nodiscard]] const Matrix& totals() const { return totals_; }

 private:
  // The tables of this many columns and rows fill at most half of L1.
  static constexpr Index kWidth = round_up(12, kLanes);
  static constexpr Index kTableRows = 32;
  static constexpr Index kWordRows = 64;
  static constexpr Index kGroups = kTableRows / 4;
  // The indices are the SIMD vector of columns, the group of four rows, and their pattern of signs.
  using Tables = std::array<std::array<std::array<Vec, 16>, kGroups>, kWidth / kLanes>;

  static void tabulate(const Panel& panel, Index first_row, Index first_col, Tables& tables);
  static void look_up(const Tables& tables, std::uint64_t signs, double* totals);

  Matrix totals_;
};

}  // namespace hatrix
