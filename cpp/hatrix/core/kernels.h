// Register-tiled products of panels. Nearly all the time of a large fit is spent here.
// Pointers are to panel columns, kPanelStride apart, and `rows` is a multiple of kRowStep.
#pragma once

#include <type_traits>

#include "hatrix/core/panel.h"

namespace hatrix {

// Calls `body` with `width`, which is between 1 and kMax, as a compile-time constant.
template <int kMax, class Body>
HATRIX_INLINE void with_width(Index width, const Body& body) {
  if constexpr (kMax > 1) {
    if (width < kMax) {
      with_width<kMax - 1>(width, body);
      return;
    }
  }
  body(std::integral_constant<int, kMax>());
}

// A sum of X'WX over panels.
class Gram {
 public:
  explicit Gram(Index cols) : sums_(Matrix::Zero(round_up(cols, 4), cols)) {}

  // Null `weights` are ones; they may be negative.
  // The panel is already shifted: without that, a column of timestamps loses half its digits.
  void add(const Panel& panel, const double* weights = nullptr, Lookahead* lookahead = nullptr);
  void merge(const Gram& other) { sums_ += other.sums_; }
  [[nodiscard]] Matrix matrix() const;

 private:
  Matrix sums_;  // the upper triangle counts; rows are padded to whole tiles
};

// out += A'B, where A has `out.rows()` columns, a multiple of four, and B has `out.cols()`.
// Here `rows` need only be a multiple of kLanes.
void add_cross_product(const double* a, const double* b, Index rows, MatrixRef out,
                       Lookahead* lookahead = nullptr);

// out += A·factors, where A has `factors.rows()` columns.
void add_product(const double* a, Index rows, const MatrixView& factors, double* out);

// Multiplies the leading columns of panels by one matrix, skipping the zeros at the foot of its
// columns: a triangular matrix costs half.
class PanelProduct {
 public:
  explicit PanelProduct(Matrix factors);

  [[nodiscard]] Index cols() const { return factors_.cols(); }
  // Fills the first `cols()` columns of `out`.
  void apply(const Panel& panel, Panel& out) const;

 private:
  Matrix factors_;
  std::vector<Index> heights_;
};

// out = panel·factors.
void combine_columns(const Panel& panel, const double* factors, double* out);

// out[i] = Σⱼ a(i, j) · b(i, j).
void row_dots(const Panel& a, const Panel& b, double* out);

// Multiplies row i by factors[i].
void scale_rows(Panel& panel, const double* factors);

inline double dot(const double* a, const double* b, Index rows) {
  std::array<Vec, 4> sums;
  for (Index i = 0; i < rows; i += Index{4} * kLanes) {
    for (Index k = 0; k < 4; ++k) {
      sums[k] = mul_add(Vec::load(a + i + k * kLanes), Vec::load(b + i + k * kLanes), sums[k]);
    }
  }
  return ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum();
}

// to += factor · from.
inline void add_multiple(double factor, const double* from, Index rows, double* to) {
  for (Index i = 0; i < rows; i += kLanes) {
    mul_add(factor, Vec::load(from + i), Vec::load(to + i)).store(to + i);
  }
}

}  // namespace hatrix
