#include "hatrix/many/small.h"

#include "hatrix/core/kernels.h"

namespace hatrix {

SmallSolver::SmallSolver(const Design& design, RowValues weights)
    : design_(design),
      weights_(weights),
      p_(design.cols() - 1),
      panel_(p_ + 1),
      scratch_(design.scratch_cols()),
      products_(round_up(p_ + 1, 4), p_ + 1),
      gram_(p_ + 1, p_ + 1),
      root_(p_ + 1, p_ + 1),
      inverse_(p_, p_),
      shift_(p_ + 1, 1),
      coef_(p_, 1),
      errors_(p_, 1) {}

void SmallSolver::fetch(Indices rows) const {
  if (std::ssize(rows) > kPanelRows) return;
  for (const Block& block : design_.blocks()) {
    for (const Factor& factor : block) {
      const Strided& values = factor.values;
      const bool is_dense = std::abs(values.col_stride) * (values.cols - 1) <= kCacheLine;
      for (Index j = 0; j < values.cols; j += is_dense ? std::max<Index>(values.cols - 1, 1) : 1) {
        const char* column = values.data + j * values.col_stride;
        for (const Index row : rows) prefetch(column + design_.source_row(row) * values.row_stride);
      }
    }
  }
}

void SmallSolver::load(Index lane, Indices rows) {
  const Index n = std::ssize(rows);
  counts_[lane] = 0;
  if (n <= p_ || n > kPanelRows) return;
  for (Index i = 0; i < n; ++i) sources_[i] = design_.source_row(rows[i]);
  design_.pack(Indices(sources_).first(n), panel_, scratch_);
  const Index padded = round_up(n, kLanes);
  for (Index j = 1; j <= p_ && design_.has_intercept(); ++j) {
    double* column = panel_.col(j);
    const double shift = shift_.at(lane, j) = column[0];
    for (Index i = 0; i < padded; i += kLanes) {  // the intercept's column is zero in the padding
      mul_add(Vec::load(panel_.col(0) + i), -shift, Vec::load(column + i)).store(column + i);
    }
  }
  if (!weights_.empty()) {
    for (Index i = 0; i < n; ++i) roots_[i] = std::sqrt(weights_[rows[i]]);
    scale_rows(panel_, roots_.data());
  }
  products_.setZero();
  for (Index j = 0, width = p_ % 3 + 1; j <= p_; j += std::exchange(width, 3)) {
    add_cross_product(panel_.col(0), panel_.col(j), padded,
                      products_.block(0, j, round_up(j + width, 4), width));
  }
  for (Index j = 0; j <= p_; ++j) {
    if (!(products_(j, j) > 1e-100 && products_(j, j) < 1e100)) return;
    for (Index i = 0; i <= j; ++i) gram_.at(lane, i, j) = products_(i, j);
  }
  counts_[lane] = n;
}

// Leaves the RSS in the last corner of the root.
void SmallSolver::factor() {
  for (Index j = 0; j <= p_; ++j) {
    Vec rest = gram_(j, j);
    for (Index i = 0; i < j; ++i) {
      Vec sum = gram_(i, j);
      for (Index k = 0; k < i; ++k) sum = mul_add(-root_(k, i), root_(k, j), sum);
      sum = sum * inverse_(i, i);
      root_.set(i, j, sum);
      rest = mul_add(-sum, sum, rest);
    }
    root_.set(j, j, rest);
    if (j == p_) break;
    const Vec pivot = 1.0 / rest.sqrt();
    inverse_.set(j, j, pivot);
    for (Index i = 0; i < j; ++i) {
      Vec sum;
      for (Index k = i; k < j; ++k) sum = mul_add(inverse_(i, k), root_(k, j), sum);
      inverse_.set(i, j, -sum * pivot);
    }
  }
}

void SmallSolver::solve() {
  if (std::ranges::max(counts_) == 0) return;
  factor();
  Vec amplification;
  Vec terms = gram_(p_, p_);
  for (Index i = 0; i < p_; ++i) {
    Vec coef;
    Vec squares;
    for (Index j = i; j < p_; ++j) {
      coef = mul_add(inverse_(i, j), root_(j, p_), coef);
      squares = mul_add(inverse_(i, j), inverse_(i, j), squares);
    }
    coef_.set(i, 0, coef);
    errors_.set(i, 0, squares);
    amplification = mul_add(squares, gram_(i, i), amplification);
    terms = mul_add(coef * coef, gram_(i, i), terms);
  }
  amplification.store(amplification_.data());
  terms.store(terms_.data());
  if (design_.has_intercept()) unshift();
  for (Index i = 0; i < p_; ++i) errors_.set(i, 0, errors_(i).sqrt());
}

void SmallSolver::unshift() {
  Vec coef = coef_(0) + shift_(p_);
  Vec squares;
  for (Index j = 0; j < p_; ++j) {
    Vec loading = inverse_(0, j);
    for (Index k = 1; k <= j; ++k) loading = mul_add(-shift_(k), inverse_(k, j), loading);
    squares = mul_add(loading, loading, squares);
    coef = mul_add(-shift_(j), coef_(j), coef);
  }
  coef_.set(0, 0, coef);
  errors_.set(0, 0, squares);
}

bool SmallSolver::store(Index lane, Index place, ManyEstimates& out) {
  const auto n = static_cast<double>(counts_[lane]);
  const double rss = root_.at(lane, p_, p_);
  if (n == 0 || !(amplification_[lane] < 2e3 && terms_[lane] < 2e4 * rss)) return false;
  for (Index j = 0; j < p_; ++j) {
    out.coef(j, place) = coef_.at(lane, j);
    out.errors(j, place) = errors_.at(lane, j);
  }
  out.facts.col(place) << static_cast<double>(Status::ok), n, rss, rss;
  return true;
}

}  // namespace hatrix
