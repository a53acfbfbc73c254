// A pass over a design: its rows are cut into chunks for the threads, and each chunk into panels.
// The cuts depend on the data's shape alone, so results are the same at any thread count.
#pragma once

#include <cmath>

#include "hatrix/core/parallel.h"
#include "hatrix/core/split.h"

namespace hatrix {

// Packs a range of rows, a panel at a time: `for (PanelReader in(design, range); in.next();)`.
class PanelReader {
 public:
  // Every column is packed into `panel`, whatever its kind.
  PanelReader(const Design& design, RowRange range) : PanelReader(design, design, nullptr, range) {}
  // The dense columns are packed into `panel`, and the others into `sparse`.
  PanelReader(const SplitDesign& design, RowRange range)
      : PanelReader(design.whole(), design.dense(), &design, range) {}

  void seek(RowRange range) {
    range_ = {range.begin, range.begin};
    end_ = range.end;
  }

  bool next() {
    if (range_.end >= end_) return false;
    range_ = following();
    std::array<Index, kPanelRows> buffer;
    pack(design_.source_rows(range_, buffer));
    design_.look_ahead(following(), lookahead_);
    return true;
  }

  // Packs any rows of the design's sources. `first` and `read` do not apply to them.
  void pack(Indices source_rows) {
    checkpoint();
    design_.pack(source_rows, panel_, scratch_);
    if (split_ != nullptr) split_->pack(source_rows, sparse_, scratch_);
  }

  [[nodiscard]] Panel& panel() { return panel_; }
  [[nodiscard]] const Panel& panel() const { return panel_; }
  [[nodiscard]] const SparsePanel& sparse() const { return sparse_; }
  [[nodiscard]] Lookahead* lookahead() { return &lookahead_; }
  // The design's row that the panel starts with.
  [[nodiscard]] Index first() const { return range_.begin; }

  // Copies the panel's part of `values`, padded with zeros. Empty `values` are ones.
  double* read(RowValues values, PanelColumn& column) const {
    if (values.empty()) {
      std::fill_n(column.data(), range_.size(), 1.0);
    } else {
      std::copy_n(values.data() + range_.begin, range_.size(), column.data());
    }
    std::fill(column.data() + range_.size(), column.data() + panel_.padded_rows(), 0.0);
    return column.data();
  }

  // Copies the square roots of `values` in the same way.
  double* read_roots(RowValues values, PanelColumn& column) const {
    read(values, column);
    for (Index i = 0; i < range_.size(); ++i) column[i] = std::sqrt(column[i]);
    return column.data();
  }

 private:
  PanelReader(const Design& whole, const Design& dense, const SplitDesign* split, RowRange range)
      : design_(dense), split_(split), panel_(dense.cols()), scratch_(whole.scratch_cols()) {
    seek(range);
  }

  [[nodiscard]] RowRange following() const {
    return {range_.end, std::min(range_.end + kPanelRows, end_)};
  }

  const Design& design_;
  const SplitDesign* split_;
  Panel panel_;
  SparsePanel sparse_;
  Panel scratch_;
  Lookahead lookahead_;
  RowRange range_;
  Index end_ = 0;
};

// Cuts a pass into chunks of rows. Each chunk yields a summary, such as a Gram matrix, that is
// about as large as `summary_rows` rows of data. A chunk has many more rows, so that merging costs
// little.
class Chunks {
 public:
  Chunks(Index rows, double work_per_row, Index summary_rows)
      : rows_(rows),
        size_(round_up(std::max(std::clamp<Index>(rows / 64, 2048, 65536), 8 * summary_rows),
                       kPanelRows)),
        work_(static_cast<double>(rows) * work_per_row) {}

  // For a pass that does a few operations on each number.
  static Chunks linear(const Design& design, Index summary_rows = 1) {
    return {design.rows(), kPackingWork * static_cast<double>(design.cols()), summary_rows};
  }
  static Chunks linear(const SplitDesign& design, Index summary_rows = 1) {
    return {design.whole().rows(), kPackingWork * dense_equivalent(design), summary_rows};
  }

  // For a pass that multiplies each row by a matrix, or by itself.
  static Chunks quadratic(const Design& design) {
    const auto cols = static_cast<double>(design.cols());
    return {design.rows(), cols * (kPackingWork + cols / 2), design.cols()};
  }
  static Chunks quadratic(const SplitDesign& design, Index summary_rows) {
    const double cols = dense_equivalent(design);
    return {design.whole().rows(), cols * (kPackingWork + cols / 2), summary_rows};
  }

  template <class Body>
  void for_each(const Body& body) const {
    parallel_for(count(), work_, [&](Index chunk) { body(range(chunk)); });
  }

  // Merges the summaries that `summarize(range)` returns.
  template <class Summarize>
  auto reduce(const Summarize& summarize) const {
    return parallel_reduce(count(), work_, [&](Index chunk) { return summarize(range(chunk)); });
  }

 private:
  static constexpr double kPackingWork = 16;  // multiply-adds in the time that one number is read

  // A sparse entry takes about as long as four dense ones.
  static double dense_equivalent(const SplitDesign& design) {
    return static_cast<double>(design.dense().cols()) + 4 * design.entries_per_row();
  }

  [[nodiscard]] Index count() const { return std::max<Index>(ceil_div(rows_, size_), 1); }
  [[nodiscard]] RowRange range(Index chunk) const {
    return {chunk * size_, std::min(rows_, (chunk + 1) * size_)};
  }

  Index rows_;
  Index size_;
  double work_;
};

}  // namespace hatrix
