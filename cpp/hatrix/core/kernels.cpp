#include "hatrix/core/kernels.h"

#include <utility>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

// Tiles are as large as the registers allow. Without FMA, each product needs one to itself.
constexpr int kTileSpare = kFusedMultiplyAdd ? 0 : 1;
constexpr int kCrossCols = kRegisters == 32 ? 6 : 3 - kTileSpare;
constexpr int kProductCols = 6 - 2 * kTileSpare;
constexpr int kProductVecs = kRegisters / 8;
// Panel columns that stay in L2 while all the others go past them.
constexpr Index kResidentCols = kRegisters == 32 ? 192 : 96;

// Dot products of four columns of A with kCols columns of B, each lane summing its own rows.
template <int kCols>
void cross_tile(const double* a, const double* b, Index rows, double* out, Index out_stride,
                const char* upcoming) {
  std::array<std::array<Vec, 4>, kCols> sums;
  Index i = 0;
  do {
    prefetch(upcoming + i * sizeof(double));
    std::array<Vec, kCols> right;
    for (int c = 0; c < kCols; ++c) right[c] = Vec::load(b + c * kPanelStride + i);
#pragma GCC unroll 4
    for (int r = 0; r < 4; ++r) {
      const Vec left = Vec::load(a + r * kPanelStride + i);
      for (int c = 0; c < kCols; ++c) sums[c][r] = mul_add(left, right[c], sums[c][r]);
    }
    i += kLanes;
  } while (i < rows);
#pragma GCC unroll 8
  for (int c = 0; c < kCols; ++c) {  // by value, or a lone column's sums are kept in memory
    add_sums({sums[c][0], sums[c][1], sums[c][2], sums[c][3]}, out + c * out_stride);
  }
}

// The columns of B stay in L1 while those of A go past. Column c of B is wanted only against the
// columns of A up to `diagonal + c`, so the last tile of a Gram matrix's strip is narrower.
void cross_strip(const double* a, Index a_cols, const double* b, Index b_cols, Index diagonal,
                 Index rows, double* out, Index out_stride, Lookahead* lookahead) {
  for (Index r = 0; r < a_cols; r += 4) {
    const Index skip = std::max<Index>(r - diagonal, 0);
    const char* upcoming = reinterpret_cast<const char*>(b);
    if (lookahead != nullptr) upcoming = lookahead->take(upcoming);
    if (r % 8 == 0) {
      for (Index c = 0; c < b_cols; ++c) prefetch(out + c * out_stride + r + 8);
    }
    with_width<kCrossCols>(b_cols - skip, [&](auto width) {
      cross_tile<width>(a + r * kPanelStride, b + skip * kPanelStride, rows,
                        out + skip * out_stride + r, out_stride, upcoming);
    });
  }
}

// kProductVecs vectors of rows of A, times kCols columns of `factors`.
template <int kCols, bool kAccumulate>
void product_tile(const double* a, const double* factors, Index depth, Index factor_stride,
                  double* out) {
  std::array<std::array<Vec, kProductVecs>, kCols> sums;
  for (Index k = 0; k < depth; ++k) {
    std::array<Vec, kProductVecs> left;
    for (Index v = 0; v < kProductVecs; ++v) left[v] = Vec::load(a + k * kPanelStride + v * kLanes);
    for (int c = 0; c < kCols; ++c) {
      const Vec factor = factors[c * factor_stride + k];
      for (int v = 0; v < kProductVecs; ++v) sums[c][v] = mul_add(left[v], factor, sums[c][v]);
    }
  }
#pragma GCC unroll 8
  for (int c = 0; c < kCols; ++c) {
#pragma GCC unroll 4
    for (Index v = 0; v < kProductVecs; ++v) {
      double* to = out + c * kPanelStride + v * kLanes;
      (kAccumulate ? sums[c][v] + Vec::load(to) : sums[c][v]).store(to);
    }
  }
}

constexpr Index kProductRows = Index{kProductVecs} * kLanes;

}  // namespace

void Gram::add(const Panel& panel, const double* weights, Lookahead* lookahead) {
  const Index cols = sums_.cols();
  const Index rows = panel.padded_rows();
  alignas(kCacheLine) std::array<double, kCrossCols * kPanelStride> weighted;
  for (Index top = 0; top < cols; top += kResidentCols) {
    if (top > 0) checkpoint();
    for (Index j = top; j < cols; j += kCrossCols) {
      const Index width = std::min<Index>(kCrossCols, cols - j);
      const double* strip = panel.col(j);
      if (weights != nullptr) {
        for (Index i = 0; i < rows; i += kLanes) {
          const Vec weight = Vec::load(weights + i);
          for (Index at = i; at < width * kPanelStride; at += kPanelStride) {
            (Vec::load(strip + at) * weight).store(&weighted[at]);
          }
        }
        strip = weighted.data();
      }
      const Index height = std::min(kResidentCols, j + width - top);
      cross_strip(panel.col(top), height, strip, width, j - top, rows, &sums_(top, j), sums_.rows(),
                  lookahead);
    }
  }
}

Matrix Gram::matrix() const { return sums_.topRows(sums_.cols()).selfadjointView<Eigen::Upper>(); }

void add_cross_product(const double* a, const double* b, Index rows, MatrixRef out,
                       Lookahead* lookahead) {
  for (Index j = 0; j < out.cols(); j += kCrossCols) {
    cross_strip(a, out.rows(), b + j * kPanelStride, std::min<Index>(kCrossCols, out.cols() - j),
                out.rows(), rows, &out(0, j), out.outerStride(), lookahead);
  }
}

void add_product(const double* a, Index rows, const MatrixView& factors, double* out) {
  for (Index j = 0; j < factors.cols(); j += kProductCols) {
    with_width<kProductCols>(factors.cols() - j, [&](auto width) {
      for (Index i = 0; i < rows; i += kProductRows) {
        product_tile<width, true>(a + i, factors.col(j).data(), factors.rows(),
                                  factors.outerStride(), out + j * kPanelStride + i);
      }
    });
  }
}

PanelProduct::PanelProduct(Matrix factors) : factors_(std::move(factors)) {
  for (Index j = 0; j < cols(); j += kProductCols) {
    const auto strip = factors_.middleCols(j, std::min<Index>(kProductCols, cols() - j));
    Index height = strip.rows();
    while (height > 0 && (strip.row(height - 1).array() == 0.0).all()) --height;
    heights_.push_back(height);
  }
}

void PanelProduct::apply(const Panel& panel, Panel& out) const {
  for (Index i = 0; i < panel.padded_rows(); i += kProductRows) {
    if (cols() > kResidentCols) checkpoint();
    for (Index j = 0; j < cols(); j += kProductCols) {
      with_width<kProductCols>(cols() - j, [&](auto width) {
        product_tile<width, false>(panel.col(0) + i, factors_.col(j).data(),
                                   heights_[j / kProductCols], factors_.rows(), out.col(j) + i);
      });
    }
  }
  out.resize(panel.rows());
}

void combine_columns(const Panel& panel, const double* factors, double* out) {
  constexpr Index kVecs = std::min<Index>(kRowStep / kLanes, 8);
  for (Index i = 0; i < panel.padded_rows(); i += kVecs * kLanes) {
    std::array<Vec, kVecs> sums;
    for (Index j = 0; j < panel.cols(); ++j) {
#pragma GCC unroll 8
      for (Index v = 0; v < kVecs; ++v) {
        sums[v] = mul_add(Vec::load(panel.col(j) + i + v * kLanes), factors[j], sums[v]);
      }
    }
#pragma GCC unroll 8
    for (Index v = 0; v < kVecs; ++v) sums[v].store(out + i + v * kLanes);
  }
}

void row_dots(const Panel& a, const Panel& b, double* out) {
  for (Index i = 0; i < a.padded_rows(); i += Index{4} * kLanes) {
    std::array<Vec, 4> sums;
    for (Index j = 0; j < a.cols(); ++j) {
      for (Index v = 0; v < 4; ++v) {
        const Index at = i + v * kLanes;
        sums[v] = mul_add(Vec::load(a.col(j) + at), Vec::load(b.col(j) + at), sums[v]);
      }
    }
    for (Index v = 0; v < 4; ++v) sums[v].store(out + i + v * kLanes);
  }
}

void scale_rows(Panel& panel, const double* factors) {
  const Index rows = panel.padded_rows();
  for (Index j = 0; j < panel.cols(); ++j) {
    double* column = panel.col(j);
    for (Index i = 0; i < rows; i += kLanes) {
      (Vec::load(column + i) * Vec::load(factors + i)).store(column + i);
    }
  }
}

}  // namespace hatrix
