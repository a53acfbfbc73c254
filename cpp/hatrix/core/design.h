// A design matrix that is never built: a description of where its columns come from.
//
// A design borrows all its memory from the caller, and its one job is to pack a run of rows into a
// panel. The intercept, dummies, interactions and shifted columns exist only there.
#pragma once

#include <cstdint>
#include <cstring>
#include <memory>
#include <vector>

#include "hatrix/core/panel.h"

namespace hatrix {

enum class Scalar : std::uint8_t { f64, f32, i64, i32, i16, i8, u64, u32, u16, u8 };

// Numbers in the caller's memory, in native byte order. Strides are in bytes, of either sign.
struct Strided {
  const char* data = nullptr;
  Scalar scalar = Scalar::f64;
  Index item_size = sizeof(double);
  Index cols = 1;
  Index row_stride = 0;
  Index col_stride = 0;
};

// A sparse matrix. Row i has the entries from `starts[i]` up to `starts[i + 1]`.
struct CompressedRows {
  Indices starts;
  Codes columns;
  RowValues values;

  [[nodiscard]] RowRange entries(Index row) const { return {starts[row], starts[row + 1]}; }
};

// One variable of a term: numbers as they are, int32 level codes with their coding, or a sparse
// matrix. A code outside the coding gives a row of zeros.
struct Factor {
  Strided values;
  Index width = 1;                    // the number of columns that it expands to
  Codes column_of_level;              // for dummies, the column that is 1, or -1 for the baseline
  std::span<const double> contrasts;  // for any other coding, levels × width and row-major
  CompressedRows compressed;
  // These count the columns of a coding or sparse matrix that are left out, at either end.
  Index before = 0;
  Index after = 0;

  [[nodiscard]] bool is_dummy() const { return !column_of_level.empty(); }
  [[nodiscard]] bool is_compressed() const { return !compressed.starts.empty(); }
  [[nodiscard]] bool is_numeric() const {
    return !is_dummy() && !is_compressed() && contrasts.empty();
  }

  [[nodiscard]] Index level_at(Index row) const {
    std::int32_t code = 0;
    std::memcpy(&code, values.data + row * values.row_stride, sizeof code);
    return code;
  }

  // Returns the dummy that is 1 in the row, or -1 if there is none.
  [[nodiscard]] Index dummy_at(Index row) const {
    const Index level = level_at(row);
    if (level < 0 || level >= std::ssize(column_of_level)) return -1;
    const Index column = column_of_level[level] - before;
    return column >= 0 && column < width ? column : -1;
  }

  // Calls `visit(column, value)` for each entry in a row of the sparse matrix.
  template <class Visit>
  void for_each_stored(Index row, const Visit& visit) const {
    const RowRange entries = compressed.entries(row);
    for (Index at = entries.begin; at < entries.end; ++at) {
      const Index column = compressed.columns[at] - before;
      if (column >= 0 && column < width) visit(column, compressed.values[at]);
    }
  }
};

// All products of one column from each factor, the first factor varying fastest.
// With no factors it is the intercept.
using Block = std::vector<Factor>;

Index block_width(const Block& block);
inline bool is_sparse_matrix(const Block& block) {
  return block.size() == 1 && block[0].is_compressed();
}

// Working units: a packed value is (x - shift) · scale. Scales are powers of two, so they are
// exact.
struct Scaling {
  Vector shift;
  Vector scale;

  static Scaling identity(Index cols) { return {Vector::Zero(cols), Vector::Ones(cols)}; }

  // Shifting takes this multiple of the working intercept, which comes first, from each column.
  [[nodiscard]] Vector offsets() const { return shift.cwiseProduct(scale) / scale[0]; }
};

class Design {
 public:
  // Row i of the design is row `selection[i]` of its sources, or row i if `selection` is empty.
  Design(const std::vector<Block>& blocks, Index rows, Indices selection);

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return scaling_.shift.size(); }
  [[nodiscard]] bool has_intercept() const { return !blocks_.empty() && blocks_[0].empty(); }
  [[nodiscard]] const Scaling& scaling() const { return scaling_; }
  [[nodiscard]] const std::vector<Block>& blocks() const { return blocks_; }
  [[nodiscard]] Index source_row(Index row) const {
    return selection_.empty() ? row : selection_[row];
  }
  // The number of columns that `pack` needs in its `scratch` panel.
  [[nodiscard]] Index scratch_cols() const { return scratch_cols_; }

  // Returns each column's relative rounding error if it is stored as float32, and otherwise 0.
  [[nodiscard]] Vector storage_rounding() const;

  [[nodiscard]] Design scaled(Scaling scaling) const;

  // Returns the given rows as a design of their own.
  [[nodiscard]] Design subset(Indices rows) const;
  // Returns the given columns as a design of their own, which serves only for packing.
  [[nodiscard]] Design columns(Indices columns) const;
  [[nodiscard]] Design column_run(Index first, Index count) const;

  // Returns the source rows of at most kPanelRows rows, which it may write to `buffer`.
  Indices source_rows(RowRange range, std::array<Index, kPanelRows>& buffer) const;
  // Packs at most kPanelRows rows of the sources, in working units, with every column dense.
  void pack(Indices source_rows, Panel& panel, Panel& scratch) const;

  // Lists the memory that packing `range` will read, where it is dense enough to prefetch.
  void look_ahead(RowRange range, Lookahead& lookahead) const;

 private:
  void append(const Block& block);

  std::vector<Block> blocks_;
  Index rows_;
  Indices selection_;
  std::shared_ptr<const std::vector<Index>> own_selection_;  // A subset owns its list of rows.
  Scaling scaling_;
  std::vector<Index> ends_;  // one past the last column of each block
  Index scratch_cols_ = 0;
};

// A design whose columns are those of `matrix`, which it borrows, with no shifts or scales.
Design dense_design(const Matrix& matrix);

}  // namespace hatrix
