#include "hatrix/core/design.h"

#include <numeric>
#include <utility>

#include "hatrix/core/gather.h"

namespace hatrix {
namespace {

bool is_plain(const Block& block) { return block.size() == 1 && block[0].is_numeric(); }

// Writes the factor's columns, unscaled, from `out` on.
void expand_factor(const Factor& factor, const SourceRows& rows, double* out) {
  if (factor.is_numeric()) {
    gather(factor.values, rows, nullptr, nullptr, out);
    return;
  }
  const Index stride = factor.before + factor.width + factor.after;
  for (Index j = 0; j < factor.width; ++j) std::fill_n(out + j * kPanelStride, rows.size(), 0.0);
  for (Index i = 0; i < rows.size(); ++i) {
    const Index row = rows.positions[i];
    if (factor.is_compressed()) {
      factor.for_each_stored(row,
                             [&](Index j, double value) { out[j * kPanelStride + i] += value; });
    } else if (factor.is_dummy()) {
      if (const Index j = factor.dummy_at(row); j >= 0) out[j * kPanelStride + i] = 1.0;
    } else if (const Index level = factor.level_at(row);
               level >= 0 && (level + 1) * stride <= std::ssize(factor.contrasts)) {
      for (Index j = 0; j < factor.width; ++j) {
        out[j * kPanelStride + i] = factor.contrasts[level * stride + factor.before + j];
      }
    }
  }
}

Factor factor_columns(Factor factor, Index first, Index count) {
  if (factor.is_numeric()) {
    factor.values.data += first * factor.values.col_stride;
    factor.values.cols = count;
  } else {
    factor.before += first;
    factor.after += factor.width - first - count;
  }
  factor.width = count;
  return factor;
}

void expand_block(const Block& block, const SourceRows& rows, double* out, Panel& scratch) {
  if (block.empty()) {
    std::fill_n(out, rows.size(), 1.0);
    return;
  }
  expand_factor(block[0], rows, out);
  Index width = block[0].width;
  for (const Factor& factor : std::span(block).subspan(1)) {
    expand_factor(factor, rows, scratch.col(0));
    // Backwards, so that the columns being multiplied are the last to be overwritten.
    for (Index j = width * factor.width - 1; j >= 0; --j) {
      const double* left = out + (j % width) * kPanelStride;
      const double* right = scratch.col(j / width);
      double* product = out + j * kPanelStride;
      for (Index i = 0; i < rows.size(); ++i) product[i] = left[i] * right[i];
    }
    width *= factor.width;
  }
}

}  // namespace

Index block_width(const Block& block) {
  Index width = 1;
  for (const Factor& factor : block) width *= factor.width;
  return width;
}

Design::Design(const std::vector<Block>& blocks, Index rows, Indices selection)
    : rows_(rows), selection_(selection) {
  Index total = 0;
  for (const Block& block : blocks) {
    if (block_width(block) == 0) continue;
    append(block);
    total += block_width(block);
    ends_.resize(blocks_.size());
    ends_.back() = total;
  }
  scaling_ = Scaling::identity(total);
}

void Design::append(const Block& block) {
  // The columns of a frame often lie evenly spaced in one array: read them as that array.
  if (is_plain(block) && !blocks_.empty() && is_plain(blocks_.back())) {
    Factor& last = blocks_.back()[0];
    Strided& run = last.values;
    const Strided& next = block[0].values;
    const auto distance = static_cast<Index>(reinterpret_cast<std::uintptr_t>(next.data) -
                                             reinterpret_cast<std::uintptr_t>(run.data));
    if (next.cols == 1 && next.scalar == run.scalar && next.row_stride == run.row_stride &&
        (run.cols == 1 ? run.row_stride == run.item_size || distance == run.item_size
                       : distance == run.cols * run.col_stride)) {
      run.col_stride = distance / run.cols;
      last.width = ++run.cols;
      return;
    }
  }
  for (std::size_t k = 1; k < block.size(); ++k) {
    scratch_cols_ = std::max(scratch_cols_, block[k].width);
  }
  blocks_.push_back(block);
}

Vector Design::storage_rounding() const {
  Vector rounding(cols());
  Index first = 0;
  for (const Block& block : blocks_) {
    const auto is_single = [](const Factor& factor) { return factor.values.scalar == Scalar::f32; };
    rounding.segment(first, block_width(block))
        .fill(std::ranges::any_of(block, is_single) ? 0x1p-24 : 0.0);
    first += block_width(block);
  }
  return rounding;
}

Design Design::scaled(Scaling scaling) const {
  Design copy = *this;
  copy.scaling_ = std::move(scaling);
  return copy;
}

Indices Design::source_rows(RowRange range, std::array<Index, kPanelRows>& buffer) const {
  if (!selection_.empty()) return selection_.subspan(range.begin, range.size());
  std::iota(buffer.begin(), buffer.begin() + range.size(), range.begin);
  return Indices(buffer).first(range.size());
}

Design Design::columns(Indices columns) const {
  std::vector<Block> parts;
  for (Index k = 0, run = 1; k < std::ssize(columns); k += run) {
    const Index at = std::ranges::upper_bound(ends_, columns[k]) - ends_.begin();
    Block& part = parts.emplace_back(blocks_[at]);
    const Index most =
        part.size() == 1 ? std::min(ends_[at] - columns[k], std::ssize(columns) - k) : 1;
    for (run = 1; run < most && columns[k + run] == columns[k] + run;) ++run;
    Index place = columns[k] - (at == 0 ? 0 : ends_[at - 1]);
    for (Factor& factor : part) {
      const Index width = factor.width;
      factor = factor_columns(factor, place % width, run);
      place /= width;
    }
  }
  Design chosen(parts, rows_, selection_);
  chosen.own_selection_ = own_selection_;
  chosen.scaling_ = {scaling_.shift(columns), scaling_.scale(columns)};
  return chosen;
}

Design Design::column_run(Index first, Index count) const {
  if (count == cols()) return *this;
  std::vector<Index> chosen(count);
  std::iota(chosen.begin(), chosen.end(), first);
  return columns(chosen);
}

Design Design::subset(Indices rows) const {
  auto positions = std::make_shared<std::vector<Index>>(rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) (*positions)[i] = source_row(rows[i]);
  Design copy = *this;
  copy.rows_ = std::ssize(rows);
  copy.selection_ = *positions;
  copy.own_selection_ = std::move(positions);
  return copy;
}

void Design::pack(Indices source_rows, Panel& panel, Panel& scratch) const {
  const SourceRows rows(source_rows);
  Index first = 0;
  for (const Block& block : blocks_) {
    const Index width = block_width(block);
    const double* shift = scaling_.shift.data() + first;
    const double* scale = scaling_.scale.data() + first;
    if (is_plain(block)) {
      gather(block[0].values, rows, shift, scale, panel.col(first));
    } else {
      expand_block(block, rows, panel.col(first), scratch);
      for (Index j = 0; j < width; ++j) {
        if (shift[j] == 0.0 && scale[j] == 1.0) continue;
        double* column = panel.col(first + j);
        for (Index i = 0; i < rows.size(); ++i) column[i] = (column[i] - shift[j]) * scale[j];
      }
    }
    first += width;
  }
  panel.resize(rows.size());
}

void Design::look_ahead(RowRange range, Lookahead& lookahead) const {
  lookahead.clear();
  if (range.size() <= 0) return;
  const Index first = source_row(range.begin);
  const Index span = source_row(range.end - 1) - first + 1;
  if (span <= 0 || span > 2 * kPanelRows) return;
  for (const Block& block : blocks_) {
    for (const Factor& factor : block) {
      const Strided& values = factor.values;
      const char* start = values.data + first * values.row_stride;
      if (values.row_stride == values.item_size) {
        for (Index j = 0; j < values.cols; ++j) {
          lookahead.add(start + j * values.col_stride, span * values.item_size);
        }
      } else if (values.row_stride > 0 && values.row_stride <= 2 * values.cols * values.item_size) {
        lookahead.add(start, span * values.row_stride);
      }
    }
  }
}

Design dense_design(const Matrix& matrix) {
  constexpr Index kSize = sizeof(double);
  Factor factor;
  factor.values = {reinterpret_cast<const char*>(matrix.data()),
                   Scalar::f64,
                   kSize,
                   matrix.cols(),
                   kSize,
                   kSize * matrix.rows()};
  factor.width = matrix.cols();
  return {{{factor}}, matrix.rows(), {}};
}

}  // namespace hatrix
