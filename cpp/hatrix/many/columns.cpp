#include <numeric>

#include "hatrix/core/inspect.h"
#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"
#include "hatrix/core/products.h"
#include "hatrix/many/models.h"

namespace hatrix {
namespace {

std::vector<Panel> as_panels(const Matrix& matrix) {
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

}  // namespace

void project_columns(const Design& columns, const Matrix& left, RowValues weights, bool shifts,
                     MatrixRef out) {
  constexpr Index kTile = 128;
  const std::vector<Panel> panels = as_panels(left);
  const Index depth = left.cols();
  const auto work = static_cast<double>(columns.rows() * columns.cols() * (depth + 16));
  parallel_for(ceil_div(columns.cols(), kTile), work, [&](Index task) {
    std::vector<Index> chosen(std::min(kTile, columns.cols() - task * kTile));
    std::iota(chosen.begin(), chosen.end(), task * kTile);
    const Index width = std::ssize(chosen);
    Design tile = columns.columns(chosen);
    Scaling units = Scaling::identity(width);
    if (shifts) units.shift = materialize(tile.subset(std::array<std::int64_t, 1>{0}), {}).row(0);
    tile = tile.scaled(units);
    Matrix sums = Matrix::Zero(round_up(width, 4), depth);
    Vector squares = Vector::Zero(width);
    PanelColumn buffer;
    for (PanelReader in(tile, {0, tile.rows()}); in.next();) {
      const Panel& panel = in.panel();
      const double* w = weights.empty() ? nullptr : in.read(weights, buffer);
      add_cross_product(panel.col(0), panels[in.first() / kPanelRows].col(0), panel.padded_rows(),
                        sums, in.lookahead());
      for (Index j = 0; j < width; ++j) {
        squares[j] += weighted_squares(panel.col(j), w, panel.padded_rows());
      }
    }
    out.middleCols(task * kTile, width) << sums.topRows(width).transpose(), squares.transpose(),
        units.shift.transpose();
  });
}

void fit_columns(const Design& before, const Design& columns, const Design& after, Indices chosen,
                 const ManyModel& model, const Vector& start, ManyEstimates& out) {
  const auto work = static_cast<double>(std::ssize(chosen) * columns.rows() * (before.cols() + 1));
  parallel_for(std::ssize(chosen), 100 * work, [&](Index k) {
    const Design column = columns.columns(chosen.subspan(k, 1));
    const Matrix values = materialize(column, {});
    if (values.array().isInf().any()) throw NonFiniteData();
    std::vector<std::int64_t> rows;
    std::vector<std::int64_t> sources;
    for (Index i = 0; i < column.rows(); ++i) {
      if (std::isnan(values(i, 0))) continue;
      rows.push_back(i);
      sources.push_back(column.source_row(i));
    }
    std::vector<Block> blocks = before.blocks();
    blocks.push_back(column.blocks()[0]);
    blocks.insert(blocks.end(), after.blocks().begin(), after.blocks().end());
    fit_one({blocks, std::ssize(sources), sources}, rows, model, start, k, out);
  });
}

}  // namespace hatrix
