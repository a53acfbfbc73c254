#include "hatrix/core/operations.h"

#include <cmath>

#include "hatrix/core/products.h"

namespace hatrix {
namespace {

// The form x'Mx is trusted while its diagonal terms exceed it by at most this factor.
constexpr double kMostCancellation = 1e3;

Index sparse_size(const SplitDesign& design) {
  return design.has_sparse_part() ? design.whole().cols() : 0;
}

std::vector<Index> pair_starts(const SplitDesign& design) {
  if (!design.has_sparse_part()) return {};
  std::vector<Index> starts{0};
  for (Index j = 0; j < design.whole().cols(); ++j) {
    starts.push_back(starts.back() + design.earlier_columns(j).size() + 1);
  }
  return starts;
}

// Copies the panel's rows from `top` on to the columns of `out`, whose sizes are multiples of
// kLanes.
void transpose_rows(const Panel& panel, Index top, Matrix& out) {
  const Index height = out.rows();
  for (Index j = 0; j < height; j += kLanes) {
    for (Index i = 0; i < out.cols(); i += kLanes) {
      std::array<Vec, kLanes> square;
      for (int k = 0; k < kLanes; ++k) {  // The column after the last one holds zeros.
        square[k] = Vec::load(panel.col(std::min(j + k, panel.cols())) + top + i);
      }
      transpose(square);
      double* to = &out(j, i);
      for (int k = 0; k < kLanes; ++k) square[k].store(to + k * height);
    }
  }
}

// Returns basis·middle·basis' over all the design's columns, or nothing if that would take longer
// than it saves.
Matrix form_matrix(const SplitDesign& design, const Matrix& basis, const Matrix& middle) {
  const Index cols = design.whole().cols();
  if (basis.size() == 0 || !design.has_sparse_part() || !has_many_rows(design.whole())) return {};
  Matrix padded = Matrix::Zero(cols, basis.cols());
  padded.topRows(basis.rows()) = basis;
  const Matrix transposed = padded.transpose();
  return tiled_product(middle.size() == 0 ? padded : tiled_product(padded, middle), transposed);
}

}  // namespace

void LinearPredictor::apply(const PanelReader& in, double* out) const {
  if (coef_.size() == 0) return;
  combine_columns(in.panel(), dense_.data(), out);
  for (const auto [i, j, value] : in.sparse().entries()) out[i] += value * coef_[j];
}

DesignProduct::DesignProduct(const SplitDesign& design, const Matrix& factors)
    : dense_(design.dense_rows(factors)),
      transposed_(Matrix::Zero(round_up(factors.cols(), kLanes), sparse_size(design))) {
  if (!design.has_sparse_part()) return;
  transposed_.topLeftCorner(factors.cols(), factors.rows()) = factors.transpose();
}

void DesignProduct::apply(const PanelReader& in, Panel& out) const {
  dense_.apply(in.panel(), out);
  const std::span<const Nonzero> entries = in.sparse().entries();
  for (Index first = 0; first < cols(); first += kLanes) {
    const Index count = std::min<Index>(kLanes, cols() - first);
    for (auto entry = entries.begin(); entry != entries.end();) {
      const Index i = entry->row;
      Vec sum;
      for (; entry != entries.end() && entry->row == i; ++entry) {
        sum = mul_add(entry->value, Vec::load(&transposed_(first, entry->col)), sum);
      }
      std::array<double, kLanes> lanes;
      sum.store(lanes.data());
      for (Index k = 0; k < count; ++k) out.col(first + k)[i] += lanes[k];
    }
  }
}

DesignScore::DesignScore(const SplitDesign& design)
    : design_(&design),
      dense_(Vector::Zero(round_up(design.dense().cols(), 4))),
      sparse_(Vector::Zero(design.whole().cols())) {}

void DesignScore::add(const PanelReader& in, const double* values) {
  const Panel& panel = in.panel();
  if (panel.cols() > 0) add_cross_product(panel.col(0), values, panel.padded_rows(), dense_);
  for (const auto [i, j, value] : in.sparse().entries()) sparse_[j] += value * values[i];
}

void DesignScore::merge(const DesignScore& other) {
  dense_ += other.dense_;
  sparse_ += other.sparse_;
}

Vector DesignScore::vector() const {
  Vector all = sparse_;
  for (Index k = 0; const Index j : design_->dense_columns()) all[j] = dense_[k++];
  return all;
}

DesignGram::DesignGram(const SplitDesign& design)
    : design_(&design),
      dense_(design.dense().cols()),
      mixed_(Matrix::Zero(round_up(design.dense().cols(), kLanes), sparse_size(design))),
      starts_(pair_starts(design)),
      pairs_(Vector::Zero(starts_.empty() ? 0 : starts_.back())) {}

Chunks DesignGram::chunks(const SplitDesign& design, Index copies) {
  const Index dense = design.dense().cols();
  Index height = dense;
  if (design.has_sparse_part()) {
    // This keeps the numbers that are merged to about one for every eight that are summed.
    const Index size = (dense + 8) * sparse_size(design) + pair_starts(design).back();
    height += size / (dense + 1 + static_cast<Index>(4 * design.entries_per_row()));
  }
  return Chunks::quadratic(design, height + height * (copies - 1) / 2);
}

void DesignGram::add(PanelReader& in, const double* weights) {
  dense_.add(in.panel(), weights, in.lookahead());
  if (design_->has_sparse_part()) add_sparse(in.panel(), in.sparse(), weights);
}

void DesignGram::add_sparse(const Panel& panel, const SparsePanel& sparse, const double* weights) {
  const Index height = mixed_.rows();
  const Index origin = design_->earlier_columns(0).begin;
  double* const mixed = mixed_.data();
  double* const pairs = pairs_.data();
  const Index* const starts = starts_.data();
  // The dense part is transposed a few rows at a time, so that a row can be added as vectors.
  Matrix rows(height, kRowStep);
  const std::span<const Nonzero> entries = sparse.entries();
  auto entry = entries.begin();
  for (Index top = 0; entry != entries.end(); top += kRowStep) {
    transpose_rows(panel, top, rows);
    for (auto first = entry; entry != entries.end() && entry->row < top + kRowStep; ++entry) {
      const auto [i, j, value] = *entry;
      const double weighted = weights != nullptr ? weights[i] * value : value;
      add_multiple(weighted, rows.data() + (i - top) * height, height, mixed + j * height);
      pairs[starts[j + 1] - 1] += weighted * value;
      if (first->row != i) first = entry;
      for (auto earlier = first; earlier != entry; ++earlier) {
        pairs[starts[j] - origin + earlier->col] += weighted * earlier->value;
      }
    }
  }
}

void DesignGram::merge(const DesignGram& other) {
  dense_.merge(other.dense_);
  mixed_ += other.mixed_;
  pairs_ += other.pairs_;
}

Matrix DesignGram::matrix() const {
  Matrix dense = dense_.matrix();
  if (!design_->has_sparse_part()) return dense;
  const std::vector<Index>& places = design_->dense_columns();
  Matrix all = Matrix::Zero(mixed_.cols(), mixed_.cols());
  const auto add_to_both_sides = [&](Index i, Index j, double sum) {
    if (sum == 0.0) return;
    all(i, j) += sum;
    all(j, i) += sum;
  };
  for (Index j = 0; j < all.cols(); ++j) {
    const RowRange earlier = design_->earlier_columns(j);
    for (Index k = 0; k < earlier.size(); ++k) {
      add_to_both_sides(earlier.begin + k, j, pairs_[starts_[j] + k]);
    }
    for (Index k = 0; k < dense.cols(); ++k) add_to_both_sides(places[k], j, mixed_(k, j));
    all(j, j) += pairs_[starts_[j + 1] - 1];
  }
  for (Index j = 0; j < dense.cols(); ++j) {
    for (Index k = 0; k < dense.cols(); ++k) all(places[k], places[j]) = dense(k, j);
  }
  return all;
}

QuadraticForms::Scratch::Scratch(const QuadraticForms& forms)
    : whitened(forms.whiten_.cols()), weighted(forms.weigh_.cols()), dense(forms.dense_.cols()) {}

QuadraticForms::QuadraticForms(const SplitDesign& design, const Matrix& basis, const Matrix& middle)
    : whiten_(design, basis),
      weigh_(middle),
      whole_(form_matrix(design, basis, middle)),
      mixed_(design.dense_rows(whole_.topRows(std::min(whole_.rows(), basis.rows())))),
      dense_block_(
          design.dense_rows(mixed_.leftCols(std::min(mixed_.cols(), basis.rows())).transpose())),
      dense_(dense_block_) {}

void QuadraticForms::apply(const PanelReader& in, Scratch& scratch, double* out) const {
  if (whole_.size() > 0 && apply_directly(in, scratch.dense, out)) return;
  whiten_.apply(in, scratch.whitened);
  if (weigh_.cols() > 0) weigh_.apply(scratch.whitened, scratch.weighted);
  row_dots(scratch.whitened, weigh_.cols() > 0 ? scratch.weighted : scratch.whitened, out);
}

// Returns false if cancellation has cost some row too many digits.
bool QuadraticForms::apply_directly(const PanelReader& in, Panel& product, double* out) const {
  const Panel& panel = in.panel();
  dense_.apply(panel, product);
  row_dots(product, panel, out);
  PanelColumn diagonal{};
  for (Index j = 0; j < product.cols(); ++j) {
    const double* x = panel.col(j);
    for (Index i = 0; i < panel.rows(); ++i) diagonal[i] += dense_block_(j, j) * x[i] * x[i];
  }
  const std::span<const Nonzero> entries = in.sparse().entries();
  for (auto entry = entries.begin(), first = entry; entry != entries.end(); ++entry) {
    const auto [i, j, value] = *entry;
    double others = 0.0;
    for (Index k = 0; k < product.cols(); ++k) others += mixed_(k, j) * panel.col(k)[i];
    if (first->row != i) first = entry;
    for (auto earlier = first; earlier != entry; ++earlier) {
      others += whole_(earlier->col, j) * earlier->value;
    }
    const double own = whole_(j, j) * value * value;
    diagonal[i] += own;
    out[i] += own + 2 * value * others;
  }
  for (Index i = 0; i < panel.rows(); ++i) {
    if (diagonal[i] > kMostCancellation * out[i]) return false;
  }
  return true;
}

}  // namespace hatrix
