#include "hatrix/core/wide.h"

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"
#include "hatrix/core/scalars.h"

namespace hatrix {
namespace {

constexpr Index kPanelCols = 128;  // a panel of this many stays in L2
// With fewer tiles than this, the rows are cut too, into parts of at least kLeastPartRows.
constexpr Index kEnoughTasks = 64;
constexpr Index kLeastPartRows = 2048;

// A row-major matrix needs no panels: its lanes are columns, so nothing is transposed. It is read
// in slabs of rows and columns, and each slab in groups of columns that fill the registers.
constexpr Index kSlabRows = 16;
constexpr Index kSlabCols = 512;
constexpr int kGroupVecs = kRegisters / 8;
constexpr Index kGroupCols = Index{kGroupVecs} * kLanes;
constexpr int kStripDepth = kFusedMultiplyAdd ? 6 : 4;

using GroupRow = std::array<Vec, kGroupVecs>;
using Group = std::array<GroupRow, kSlabRows>;
using SlabStarts = std::array<const char*, kSlabRows>;

std::vector<Panel> as_panels(const MatrixView& matrix) {
  std::vector<Panel> panels;
  for (Index first = 0; first < matrix.rows(); first += kPanelRows) {
    Panel& panel = panels.emplace_back(matrix.cols());
    panel.resize(std::min(kPanelRows, matrix.rows() - first));
    panel.matrix() = matrix.middleRows(first, panel.rows());
  }
  return panels;
}

double weighted_squares(const double* values, const double* weights, Index rows) {
  if (weights == nullptr) return dot(values, values, rows);
  PanelColumn weighted;
  for (Index i = 0; i < rows; ++i) weighted[i] = weights[i] * values[i];
  return dot(weighted.data(), values, rows);
}

// `panels` are those of `left`. A single column needs none.
void products_by_panels(const Design& tile, RowRange range, const MatrixView& left,
                        const std::vector<Panel>& panels, RowValues weights, MatrixRef out) {
  const Index depth = left.cols();
  Matrix sums = Matrix::Zero(round_up(tile.cols(), 4), depth + 1);
  PanelColumn buffer;
  for (PanelReader in(tile, range); in.next();) {
    const Panel& panel = in.panel();
    const double* directions = depth == 1 ? in.read(RowValues(left.data(), left.rows()), buffer)
                                          : panels[in.first() / kPanelRows].col(0);
    add_cross_product(panel.col(0), directions, panel.padded_rows(), sums.leftCols(depth),
                      in.lookahead());
    if (out.rows() == depth) continue;
    const double* w = weights.empty() ? nullptr : in.read(weights, buffer);
    for (Index j = 0; j < tile.cols(); ++j) {
      sums(j, depth) += weighted_squares(panel.col(j), w, panel.padded_rows());
    }
  }
  out = sums.topLeftCorner(tile.cols(), out.rows()).transpose();
}

// Reads the group that starts at column j, and adds its weighted squares.
template <class T>
void read_group(const SlabStarts& starts, Index rows, Index j, const Scaling& units,
                const double* weights, Group& group, GroupRow& squares) {
  GroupRow origin;
  GroupRow scale;
  GroupRow sums;
  for (Index v = 0; v < kGroupVecs; ++v) {
    scale[v] = Vec::load(&units.scale[j + v * kLanes]);
    origin[v] = -Vec::load(&units.shift[j + v * kLanes]) * scale[v];  // exact: a power of two
  }
  for (Index i = 0; i < rows; ++i) {
    const char* at = starts[i] + j * sizeof(T);
    for (Index v = 0; v < kGroupVecs; ++v) {
      const Vec x = mul_add(read_lanes<T>(at + v * kLanes * sizeof(T)), scale[v], origin[v]);
      group[i][v] = x;
      sums[v] = mul_add(weights == nullptr ? x : x * weights[i], x, sums[v]);
    }
  }
  for (Index v = 0; v < kGroupVecs; ++v) squares[v] = squares[v] + sums[v];
}

// Adds the group's products with kDepth directions. Each row fetches `step` bytes at `upcoming`.
template <int kDepth>
void add_strip(const Group& group, Index rows, const double* left, Index left_stride,
               const char* upcoming, Index step, GroupRow* out) {
  std::array<GroupRow, kDepth> sums;
  for (Index i = 0; i < rows; ++i) {
    for (Index at = 0; at < step; at += kCacheLine) prefetch(upcoming + i * step + at);
    for (int d = 0; d < kDepth; ++d) {
      const Vec factor = left[i * left_stride + d];
      for (int v = 0; v < kGroupVecs; ++v) sums[d][v] = mul_add(group[i][v], factor, sums[d][v]);
    }
  }
#pragma GCC unroll 8
  for (int d = 0; d < kDepth; ++d) {
#pragma GCC unroll 4
    for (int v = 0; v < kGroupVecs; ++v) out[d][v] = out[d][v] + sums[d][v];
  }
}

// `left` has a column for each row of the tile.
void products_by_rows(const Design& tile, RowRange range, const Matrix& left, RowValues weights,
                      MatrixRef out) {
  const Strided& source = tile.blocks()[0][0].values;
  const Index depth = left.rows();
  const Index groups = ceil_div(tile.cols(), kGroupCols);
  const Index strips = ceil_div(depth, kStripDepth);
  const Index step = ceil_div(kGroupCols * source.item_size, strips);
  const Index groups_a_row = ceil_div(groups, kSlabRows);
  const auto first_col = [&](Index g) {  // the last group overlaps the one before it
    return std::min(g * kGroupCols, tile.cols() - kGroupCols);
  };
  const auto starts_from = [&](Index first) {
    SlabStarts starts;
    for (Index i = 0; i < kSlabRows; ++i) {
      starts[i] =
          source.data + tile.source_row(std::min(first + i, tile.rows() - 1)) * source.row_stride;
    }
    return starts;
  };
  decltype(&read_group<double>) read = nullptr;
  with_scalar(source.scalar, [&]<class T>(T) { read = read_group<T>; });

  std::vector<GroupRow> sums(groups * (depth + 1));
  Group group;
  for (Index first = range.begin; first < range.end; first += kSlabRows) {
    checkpoint();
    const Index rows = std::min(kSlabRows, range.end - first);
    const SlabStarts starts = starts_from(first);
    const SlabStarts next = starts_from(first + kSlabRows);
    for (Index g = 0; g < groups; ++g) {
      GroupRow* own = &sums[g * (depth + 1)];
      read(starts, rows, first_col(g), tile.scaling(), weights.empty() ? nullptr : &weights[first],
           group, own[depth]);
      // The groups fetch the next slab in the order that it lies in memory.
      const char* upcoming = next[g / groups_a_row] + kCacheLine - 1 +
                             g % groups_a_row * kSlabRows * kGroupCols * source.item_size;
      for (Index d = 0; d < depth; d += kStripDepth, upcoming += kSlabRows * step) {
        with_width<kStripDepth>(depth - d, [&](auto width) {
          add_strip<width>(group, rows, &left(d, first), depth, upcoming, step, own + d);
        });
      }
    }
  }
  for (Index g = 0; g < groups; ++g) {
    for (Index d = 0; d < out.rows(); ++d) {
      std::array<double, kGroupCols> values;
      for (Index v = 0; v < kGroupVecs; ++v)
        sums[g * (depth + 1) + d][v].store(&values[v * kLanes]);
      for (Index k = 0; k < kGroupCols; ++k) out(d, first_col(g) + k) = values[k];
    }
  }
}

struct ColumnTile {
  Index first;
  Index count;
  bool is_by_rows;
};

std::vector<ColumnTile> cut_columns(const Design& design) {
  std::vector<ColumnTile> tiles;
  Index done = 0;
  const auto cut_up_to = [&](Index end, bool is_by_rows) {
    const Index most = is_by_rows ? kSlabCols : kPanelCols;
    for (Index left = ceil_div(end - done, most); done < end; --left) {
      const Index count = std::min(round_up(ceil_div(end - done, left), kGroupCols), end - done);
      tiles.push_back({done, count, is_by_rows && count >= kGroupCols});
      done += count;
    }
  };
  Index first = 0;
  for (const Block& block : design.blocks()) {
    const Index width = block_width(block);
    if (block.size() == 1 && block[0].is_numeric() && width >= 2 * kSlabCols &&
        block[0].values.col_stride == block[0].values.item_size) {
      cut_up_to(first, false);
      cut_up_to(first + width, true);
    }
    first += width;
  }
  cut_up_to(first, false);
  return tiles;
}

}  // namespace

void for_column_tiles(const Design& design, double work,
                      const std::function<void(Index, const Design&)>& body) {
  parallel_for(ceil_div(design.cols(), kPanelCols), work, [&](Index k) {
    const Index first = k * kPanelCols;
    body(first, design.column_run(first, std::min(kPanelCols, design.cols() - first)));
  });
}

void column_products(const Design& design, const MatrixView& left, RowValues weights,
                     MatrixRef out) {
  const std::vector<ColumnTile> tiles = cut_columns(design);
  const Index across = std::ssize(tiles);
  if (across == 0) return;
  const auto by_rows = std::ranges::count(tiles, true, &ColumnTile::is_by_rows);
  const Matrix transposed = by_rows > 0 ? Matrix(left.transpose()) : Matrix();
  const auto panels = by_rows < across && left.cols() > 1 ? as_panels(left) : std::vector<Panel>();
  const Index height =
      round_up(std::max(ceil_div(design.rows(), ceil_div(kEnoughTasks, across)), kLeastPartRows),
               kPanelRows);
  const Index tasks = across * std::max<Index>(ceil_div(design.rows(), height), 1);

  // The first rows write to `out`, and later ones are added to it in order.
  std::vector<Matrix> later(tasks);
  const auto share = [&](Index k) {
    return out.middleCols(tiles[k % across].first, tiles[k % across].count);
  };
  const auto multiply = [&](Index k) {
    const auto [first, count, is_by_rows] = tiles[k % across];
    const Design tile = design.column_run(first, count);
    const RowRange range{k / across * height, std::min((k / across + 1) * height, design.rows())};
    if (k >= across) later[k].resize(out.rows(), count);
    const MatrixRef sums = k < across ? MatrixRef(share(k)) : MatrixRef(later[k]);
    if (is_by_rows) {
      products_by_rows(tile, range, transposed, weights, sums);
    } else {
      products_by_panels(tile, range, left, panels, weights, sums);
    }
  };
  const auto work = static_cast<double>(design.rows() * design.cols() * (left.cols() + 16));
  parallel_for(tasks, work, multiply);
  for (Index k = across; k < tasks; ++k) share(k) += later[k];
}

Vector first_row(const Design& design) {
  Vector values(design.cols());
  for_column_tiles(design, 1000.0 * design.cols(), [&](Index first, const Design& tile) {
    PanelReader in(tile, {0, 1});
    in.next();
    values.segment(first, tile.cols()) = in.panel().matrix().row(0);
  });
  return values;
}

}  // namespace hatrix
