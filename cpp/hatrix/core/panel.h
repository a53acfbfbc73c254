// A panel: up to kPanelRows consecutive rows of a design, as float64, small enough to stay in
// cache.
//
// It is column-major, so arithmetic on rows vectorises whatever the number of columns. Rows are
// padded with zeros to a multiple of kRowStep, and spare zero columns follow the last one, so that
// kernels work in whole tiles with no edge cases.
#pragma once

#include <algorithm>
#include <array>
#include <memory>
#include <new>
#include <utility>
#include <vector>

#include "hatrix/core/simd.h"

namespace hatrix {

inline constexpr Index kPanelRows = 256;
inline constexpr Index kRowStep = 32;
inline constexpr Index kCacheLine = 64;
// One extra cache line keeps neighbouring columns out of the same cache sets.
inline constexpr Index kPanelStride = kPanelRows + 8;
inline constexpr Index kSpareColumns = 3;

// One number for each row of a panel.
struct alignas(kCacheLine) PanelColumn : std::array<double, kPanelRows> {};

class Panel {
 public:
  explicit Panel(Index cols)
      : cols_(cols),
        data_(static_cast<double*>(
            ::operator new(sizeof(double) * kPanelStride * (cols + kSpareColumns), kAlignment))) {
    std::fill_n(col(cols), kPanelStride * kSpareColumns, 0.0);
  }

  [[nodiscard]] Index cols() const { return cols_; }
  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index padded_rows() const { return round_up(rows_, kRowStep); }
  [[nodiscard]] double* col(Index j) { return data_.get() + j * kPanelStride; }
  [[nodiscard]] const double* col(Index j) const { return data_.get() + j * kPanelStride; }

  [[nodiscard]] auto matrix() {
    using Stride = Eigen::OuterStride<kPanelStride>;
    return Eigen::Map<Matrix, Eigen::Unaligned, Stride>(col(0), rows_, cols_);
  }

  // Sets the number of rows, and zeroes the padding below them.
  void resize(Index rows) {
    rows_ = rows;
    if (rows == padded_rows()) return;
    for (Index j = 0; j < cols_; ++j) std::fill(col(j) + rows, col(j) + padded_rows(), 0.0);
  }

 private:
  static constexpr std::align_val_t kAlignment{kCacheLine};
  struct Release {
    void operator()(double* data) const { ::operator delete(data, kAlignment); }
  };

  Index cols_;
  Index rows_ = 0;
  std::unique_ptr<double, Release> data_;
};

// The memory that the next panel will be packed from, in pieces of one float64 panel column.
// A kernel prefetches one piece during each tile, which hides the read behind its arithmetic.
class Lookahead {
 public:
  static constexpr Index kPieceBytes = kPanelRows * sizeof(double);

  void clear() {
    runs_.clear();
    current_ = 0;
  }

  // A run's first cache line, where it is not aligned, came in with the panel before.
  void add(const char* start, Index bytes) { runs_.emplace_back(start + kCacheLine - 1, bytes); }

  // The next piece, or `otherwise` (something already in cache) when none is left.
  const char* take(const char* otherwise) {
    if (current_ == runs_.size()) return otherwise;
    auto& [start, bytes] = runs_[current_];
    const char* piece = std::exchange(start, start + kPieceBytes);
    bytes -= kPieceBytes;
    if (bytes <= 0) ++current_;
    return piece;
  }

 private:
  std::vector<std::pair<const char*, Index>> runs_;
  std::size_t current_ = 0;
};

}  // namespace hatrix
