#include "hatrix/core/dummies.h"

namespace hatrix {
namespace {

constexpr Index kFewestSplitDummies = 24;

}  // namespace

DummySplit::DummySplit(const Design& design) : rest_(design) {
  const Scaling& scaling = design.scaling();
  std::size_t chosen = 0;
  Index first = 0;
  for (std::size_t k = 0; k < design.blocks().size(); ++k) {
    const Block& block = design.blocks()[k];
    const Index width = block_width(block);
    // A level that fills most rows has been shifted, and its dummy is then no longer sparse.
    if (block.size() == 1 && !block[0].column_of_level.empty() && width > width_ &&
        width >= kFewestSplitDummies && width < design.cols() &&
        (scaling.shift.segment(first, width).array() == 0).all() &&
        (scaling.scale.segment(first, width).array() == 1).all()) {
      chosen = k;
      first_ = first;
      width_ = width;
    }
    first += width;
  }
  if (width_ == 0) return;
  factor_ = design.blocks()[chosen][0];
  rest_ = design.without_block(chosen, {rest_of(scaling.shift), rest_of(scaling.scale)});
}

void DummySplit::read(RowRange rows, PanelDummies& dummies) const {
  for (Index i = 0; i < rows.size(); ++i) {
    const Index level = level_at(factor_.values, rest_.source_row(rows.begin + i));
    const bool known = level >= 0 && level < std::ssize(factor_.column_of_level);
    dummies[i] = known ? factor_.column_of_level[level] : -1;
  }
}

Vector DummySplit::rest_of(const Vector& all) const {
  Vector rest(all.size() - width_);
  rest << all.head(first_), all.tail(rest.size() - first_);
  return rest;
}

Vector DummySplit::joined(const Vector& rest, const Vector& dummies) const {
  Vector all(rest.size() + width_);
  all << rest.head(first_), dummies, rest.tail(rest.size() - first_);
  return all;
}

Matrix DummySplit::joined_gram(Matrix rest, const Matrix& by_level) const {
  if (width_ == 0) return rest;
  const Index cols = rest.cols();
  Matrix all(cols + width_, cols + width_);
  for (Index j = 0; j < cols; ++j) {
    all.col(j < first_ ? j : j + width_) = joined(Vector(rest.col(j)), Vector(by_level.row(j)));
  }
  for (Index k = 0; k < width_; ++k) {
    all.col(first_ + k) = joined(Vector(by_level.col(k).head(cols)),
                                 Vector(Vector::Unit(width_, k) * by_level(cols, k)));
  }
  return all;
}

void add_by_level(const Panel& panel, const PanelDummies& dummies, const double* weights,
                  Matrix& by_level) {
  for (Index i = 0; i < panel.rows(); ++i) {
    if (dummies[i] < 0) continue;
    const double weight = weights != nullptr ? weights[i] : 1.0;
    double* sums = by_level.col(dummies[i]).data();
    for (Index j = 0; j < panel.cols(); ++j) sums[j] += weight * panel.col(j)[i];
    sums[panel.cols()] += weight;
  }
}

}  // namespace hatrix
