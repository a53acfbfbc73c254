// A design whose panels have two parts: dense columns, and the nonzero entries of the others, by
// row.
//
// The sparse columns are the dummies of factors with many levels, their interactions, and sparse
// matrices. A column that is shifted has lost its zeros, so it stays among the dense ones.
#pragma once

#include <optional>

#include "hatrix/core/design.h"

namespace hatrix {

// An entry in working units. `row` counts the panel's rows, and `col` all the design's columns.
struct Nonzero {
  std::int32_t row = 0;
  std::int32_t col = 0;
  double value = 0.0;
};

// The sparse part of a panel. It is empty if the design has no sparse columns.
class SparsePanel {
 public:
  // The entries are in the order of their rows, and within a row in the order of their blocks.
  [[nodiscard]] std::span<const Nonzero> entries() const { return {entries_.data(), count_}; }
  // Whether any values come from numeric variables, and not from dummies alone.
  [[nodiscard]] bool has_values() const { return has_values_; }

 private:
  friend class SplitDesign;

  std::vector<Nonzero> entries_;
  std::size_t count_ = 0;
  bool has_values_ = false;
  // While it is packed, these hold the value and the column of each slot in each row.
  std::optional<Panel> values_;
  std::vector<std::array<Index, kPanelRows>> columns_;
};

class SplitDesign {
 public:
  // It borrows `design`. The split depends only on the design's blocks and shifts.
  explicit SplitDesign(const Design& design);
  explicit SplitDesign(Design&&) = delete;

  [[nodiscard]] const Design& whole() const { return whole_; }
  [[nodiscard]] bool has_sparse_part() const { return !slots_.empty(); }
  // The dense columns as a design of their own, and their places in the whole design.
  [[nodiscard]] const Design& dense() const { return dense_ ? *dense_ : whole_; }
  [[nodiscard]] const std::vector<Index>& dense_columns() const { return dense_columns_; }

  // Returns the rows of `matrix` that belong to dense columns. It may cover only leading columns.
  [[nodiscard]] Matrix dense_rows(const MatrixView& matrix) const;

  // The average number of sparse entries in a row, or a little more.
  [[nodiscard]] double entries_per_row() const { return entries_per_row_; }
  // The other sparse entries that can precede one in column j lie in this range of columns. It is
  // empty for the dummies of the first factor, so their block of X'WX needs only a diagonal.
  [[nodiscard]] RowRange earlier_columns(Index j) const { return {first_sparse_, reach_[j]}; }

  // Packs the sparse part of at most kPanelRows rows of the design's sources. `scratch` needs
  // the whole design's `scratch_cols`.
  void pack(Indices source_rows, SparsePanel& panel, Panel& scratch) const;

 private:
  // A slot supplies one entry to each row: the levels of its factors choose the column, and a
  // column of `values_` gives the value. The slot of a sparse matrix supplies any number.
  struct Slot {
    Index first = 0;                                // the column if every dummy is the first
    std::vector<std::pair<Factor, Index>> dummies;  // with the step between their columns
    const Factor* matrix = nullptr;
    bool has_values = false;  // whether the values can differ from 1
    bool has_units = false;   // whether some column is shifted or scaled
  };

  Block add_slots(const Block& block, Index first);
  void place(const Slot& slot, Indices source_rows, double* values, Index* columns) const;

  const Design& whole_;
  std::optional<Design> dense_;
  std::optional<Design> values_;
  std::vector<Index> dense_columns_;
  std::vector<Slot> slots_;
  std::vector<double> scales_;  // They are zero for dense columns.
  std::vector<Index> reach_;
  Index first_sparse_ = 0;
  double entries_per_row_ = 0.0;
};

}  // namespace hatrix
