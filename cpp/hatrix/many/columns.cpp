#include "hatrix/core/inspect.h"
#include "hatrix/core/parallel.h"
#include "hatrix/core/products.h"
#include "hatrix/core/wide.h"
#include "hatrix/many/models.h"

namespace hatrix {

void project_columns(const Design& columns, const Matrix& left, RowValues weights, bool shifts,
                     MatrixRef out) {
  Scaling units = Scaling::identity(columns.cols());
  if (shifts) units.shift = first_row(columns);
  out.bottomRows(1) = units.shift.transpose();
  column_products(columns.scaled(std::move(units)), left, weights, out.topRows(left.cols() + 1));
}

void fit_columns(const Design& before, const Design& columns, const Design& after, Indices chosen,
                 const ManyModel& model, const Vector& start, ManyEstimates& out) {
  const auto work = static_cast<double>(std::ssize(chosen) * columns.rows() * (before.cols() + 1));
  parallel_for(std::ssize(chosen), 100 * work, [&](Index k) {
    const Design column = columns.columns(chosen.subspan(k, 1));
    const Matrix values = materialize(column, {});
    if (values.array().isInf().any()) throw NonFiniteData();
    std::vector<Index> rows;
    std::vector<Index> sources;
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
