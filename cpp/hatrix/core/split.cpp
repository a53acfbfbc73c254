#include "hatrix/core/split.h"

#include <cmath>
#include <numeric>

namespace hatrix {
namespace {

// Dense arithmetic is vectorised, so compressing pays only for blocks with at least this many
// columns for each nonzero entry, and only if such blocks have enough columns in all.
constexpr Index kLeastSparsity = 8;
constexpr Index kFewestSparseColumns = 24;

bool is_mostly_zero(const Block& block) {
  Index dummies = 1;
  for (const Factor& factor : block) dummies *= factor.is_dummy() ? factor.width : 1;
  return dummies >= kLeastSparsity || is_sparse_matrix(block);
}

bool is_worth_splitting(const Design& design) {
  Index width = 0;
  for (const Block& block : design.blocks()) {
    if (is_sparse_matrix(block)) return true;
    if (is_mostly_zero(block)) width += block_width(block);
  }
  return width >= kFewestSparseColumns;
}

}  // namespace

SplitDesign::SplitDesign(const Design& design) : whole_(design), dense_columns_(design.cols()) {
  std::iota(dense_columns_.begin(), dense_columns_.end(), 0);
  if (!is_worth_splitting(design)) return;

  const Scaling& scaling = design.scaling();
  scales_.resize(design.cols());
  reach_.resize(design.cols());
  std::vector<Block> values;
  Index end = 0;
  for (const Block& block : design.blocks()) {
    const Index first = std::exchange(end, end + block_width(block));
    if (!is_mostly_zero(block)) continue;
    if (slots_.empty()) first_sparse_ = first;
    for (Index j = first; j < end; ++j) scales_[j] = scaling.shift[j] == 0 ? scaling.scale[j] : 0.0;
    values.push_back(add_slots(block, first));
    const bool has_one_entry = !is_sparse_matrix(block) && block_width(values.back()) == 1;
    std::fill(reach_.begin() + first, reach_.begin() + end, has_one_entry ? first : end);
  }
  for (Index& reach : reach_) reach = std::max(reach, first_sparse_);
  std::erase_if(dense_columns_, [&](Index j) { return scales_[j] != 0.0; });
  dense_ = design.columns(dense_columns_);
  values_.emplace(values, 0, Indices());
}

// Returns the block's factors that are not dummies, whose products are the values of its slots.
Block SplitDesign::add_slots(const Block& block, Index first) {
  if (is_sparse_matrix(block)) {
    const CompressedRows& matrix = block[0].compressed;
    slots_.push_back({.first = first, .dummies = {}, .matrix = block.data(), .has_values = true});
    entries_per_row_ += static_cast<double>(matrix.values.size()) / matrix.starts.size();
    return {};
  }
  Block others;
  Slot slot;
  std::vector<Index> firsts{first};
  Index step = 1;
  for (const Factor& factor : block) {
    if (factor.is_dummy()) {
      slot.dummies.emplace_back(factor, step);
    } else {
      others.push_back(factor);
      const Index count = std::ssize(firsts);
      for (Index k = count; k < count * factor.width; ++k)
        firsts.push_back(firsts[k - count] + step);
    }
    step *= factor.width;
  }
  const auto scales = std::span(scales_).subspan(first, step);
  slot.has_values = !others.empty();
  slot.has_units = std::ranges::count(scales, 1.0) < step;
  for (const Index column : firsts) slots_.emplace_back(slot).first = column;
  entries_per_row_ += static_cast<double>(firsts.size());
  return others;
}

Matrix SplitDesign::dense_rows(const MatrixView& matrix) const {
  if (!has_sparse_part()) return matrix;
  Matrix rows(std::ranges::lower_bound(dense_columns_, matrix.rows()) - dense_columns_.begin(),
              matrix.cols());
  for (Index k = 0; k < rows.cols(); ++k) {
    for (Index j = 0; j < rows.rows(); ++j) rows(j, k) = matrix(dense_columns_[j], k);
  }
  return rows;
}

// Finds the slot's column in each row, negative if it has no entry there, and scales its values.
void SplitDesign::place(const Slot& slot, Indices source_rows, double* values,
                        Index* columns) const {
  const Index rows = std::ssize(source_rows);
  const Index absent = -whole_.cols();
  std::fill_n(columns, rows, slot.first);
  for (const auto& dummies : slot.dummies) {
    const auto [factor, step] = dummies;  // The compiler can keep a copy in registers.
    for (Index i = 0; i < rows; ++i) {
      const Index dummy = factor.dummy_at(source_rows[i]);
      columns[i] += dummy >= 0 ? dummy * step : absent;
    }
  }
  // Zero times a missing or infinite value is NaN, which must not vanish with the zero.
  for (Index i = 0; i < rows && slot.has_values; ++i) {
    if (std::isfinite(values[i])) continue;
    values[i] = kMissing;
    if (columns[i] < 0) columns[i] = slot.first;
  }
  for (Index i = 0; i < rows && slot.has_units; ++i) {
    const double scale = columns[i] >= 0 ? scales_[columns[i]] : 0.0;
    values[i] *= scale;
    if (scale == 0.0) columns[i] = absent;
  }
}

void SplitDesign::pack(Indices source_rows, SparsePanel& panel, Panel& scratch) const {
  if (!values_) return;
  const Index rows = std::ssize(source_rows);
  const Index slots = std::ssize(slots_);
  Panel& values = panel.values_ ? *panel.values_ : panel.values_.emplace(slots);
  panel.columns_.resize(slots);
  panel.has_values_ = std::ranges::any_of(slots_, &Slot::has_values);
  values_->pack(source_rows, values, scratch);
  Index most = rows * slots;
  for (Index k = 0; k < slots; ++k) {
    if (const Factor* matrix = slots_[k].matrix) {
      for (const Index row : source_rows) most += matrix->compressed.entries(row).size();
    } else {
      place(slots_[k], source_rows, values.col(k), panel.columns_[k].data());
    }
  }

  panel.entries_.resize(std::max<std::size_t>(panel.entries_.size(), most));
  Nonzero* next = panel.entries_.data();
  const auto append = [&](std::int32_t i, Index column, double value) {
    *next = {i, static_cast<std::int32_t>(column), value};
    next += static_cast<Index>(column >= 0);
  };
  // A lone factor is the commonest case, and is quicker without a loop over the slots.
  const bool is_lone = slots == 1 && slots_[0].matrix == nullptr;
  for (std::int32_t i = 0; is_lone && i < rows; ++i)
    append(i, panel.columns_[0][i], values.col(0)[i]);
  for (std::int32_t i = 0; !is_lone && i < rows; ++i) {
    for (Index k = 0; k < slots; ++k) {
      if (slots_[k].matrix == nullptr) {
        append(i, panel.columns_[k][i], values.col(k)[i]);
        continue;
      }
      slots_[k].matrix->for_each_stored(source_rows[i], [&](Index j, double value) {
        const Index column = slots_[k].first + j;
        append(i, scales_[column] != 0.0 ? column : -1, value * scales_[column]);
      });
    }
  }
  panel.count_ = next - panel.entries_.data();
}

}  // namespace hatrix
