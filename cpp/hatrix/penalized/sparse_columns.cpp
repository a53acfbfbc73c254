#include <numeric>

#include "hatrix/core/pass.h"
#include "hatrix/penalized/columns.h"

namespace hatrix {
namespace {

// The nonzero entries of a design. Column j has those from `starts[j]` up to `starts[j + 1]`,
// except that the intercept's are left out.
struct CompressedColumns {
  explicit CompressedColumns(const Design& design)
      : rows(design.rows()), starts(design.cols() + 1) {
    const SplitDesign split(design);
    for_each_entry(split, [&](Index, Index j, double) { ++starts[j + 1]; });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    positions.resize(starts.back());
    values.resize(starts.back());
    std::vector<Index> next = starts;
    for_each_entry(split, [&](Index i, Index j, double value) {
      positions[next[j]] = static_cast<std::int32_t>(i);
      values[next[j]++] = value;
    });
  }

  template <class Visit>
  static void for_each_entry(const SplitDesign& design, const Visit& visit) {
    for (PanelReader in(design, {0, design.whole().rows()}); in.next();) {
      const Panel& panel = in.panel();
      for (Index k = 1; k < panel.cols(); ++k) {
        for (Index i = 0; i < panel.rows(); ++i) {
          visit(in.first() + i, design.dense_columns()[k], panel.col(k)[i]);
        }
      }
      for (const auto [i, j, value] : in.sparse().entries()) visit(in.first() + i, j, value);
    }
  }

  Index rows;
  std::vector<Index> starts;
  std::vector<std::int32_t> positions;
  std::vector<double> values;
};

class SparseColumns final : public Columns {
 public:
  explicit SparseColumns(std::shared_ptr<const CompressedColumns> matrix)
      : matrix_(std::move(matrix)) {}

  [[nodiscard]] std::unique_ptr<Columns> duplicate() const override {
    return std::make_unique<SparseColumns>(matrix_);
  }

  [[nodiscard]] Index rows() const override { return matrix_->rows; }
  [[nodiscard]] Index cols() const override { return std::ssize(matrix_->starts) - 1; }
  [[nodiscard]] Index gram_limit() const override { return 600; }
  void focus(const ColumnSet& /*set*/, bool /*singly*/) override {}

  [[nodiscard]] Moments moments(const Vector& weights) const override {
    Moments moments{correlate_all(weights), Vector(cols())};
    share(cols(), [&](Index j) { moments.square[j] = square(j, weights); });
    return moments;
  }

  [[nodiscard]] Matrix correlate_all(const Matrix& values) const override {
    Matrix products(cols(), values.cols());
    for (Index k = 0; k < values.cols(); ++k) {
      const Vector column = values.col(k);
      share(cols(), [&](Index j) { products(j, k) = dot(j, column); });
    }
    return products;
  }

  [[nodiscard]] Vector correlate(const ColumnSet& set, const Vector& values) const override {
    Vector products(set.size());
    share(products.size(), [&](Index k) { products[k] = dot(set[k], values); });
    return products;
  }

  [[nodiscard]] Vector combine(const ColumnSet& set, const Vector& coef) const override {
    Vector sum = Vector::Zero(padded_rows());
    for (Index k = 0; k < coef.size(); ++k) {
      if (coef[k] != 0) each(set[k], [&](Index i, double x) { sum[i] += coef[k] * x; });
    }
    return sum;
  }

  [[nodiscard]] Matrix gram(const ColumnSet& set, Index first,
                            const Vector& weights) const override {
    const Index size = std::ssize(set);
    Matrix columns(size, size - first);
    Vector spread = Vector::Zero(rows());
    for (Index k = first; k < size; ++k) {
      checkpoint();
      each(set[k], [&](Index i, double x) { spread[i] = weights[i] * x; });
      for (Index j = 0; j <= k; ++j) {
        columns(j, k - first) = dot(set[j], spread);
        if (j >= first) columns(k, j - first) = columns(j, k - first);
      }
      each(set[k], [&](Index i, double /*x*/) { spread[i] = 0.0; });
    }
    return columns;
  }

  [[nodiscard]] double dot(Index j, const Vector& values) const override {
    if (j == 0) return values.sum();
    double sum = 0.0;
    each(j, [&](Index i, double x) { sum += x * values[i]; });
    return sum;
  }

  [[nodiscard]] double square(Index j, const Vector& weights) const override {
    double sum = 0.0;
    each(j, [&](Index i, double x) { sum += x * x * weights[i]; });
    return sum;
  }

  void subtract(Index j, double factor, const Vector& weights, Vector& values) const override {
    each(j, [&](Index i, double x) { values[i] -= factor * x * weights[i]; });
  }

 private:
  template <class Visit>
  void each(Index j, const Visit& visit) const {
    if (j == 0) {
      for (Index i = 0; i < rows(); ++i) visit(i, 1.0);
      return;
    }
    const std::int32_t* positions = matrix_->positions.data();
    const double* values = matrix_->values.data();
    for (Index at = matrix_->starts[j], end = matrix_->starts[j + 1]; at < end; ++at) {
      visit(positions[at], values[at]);
    }
  }

  template <class Body>
  void share(Index count, const Body& body) const {
    constexpr Index kRun = 256;
    const double work = 16.0 * std::ssize(matrix_->values) * count / cols();
    parallel_for(ceil_div(count, kRun), work, [&](Index run) {
      for (Index k = run * kRun; k < std::min(count, (run + 1) * kRun); ++k) body(k);
    });
  }

  std::shared_ptr<const CompressedColumns> matrix_;
};

}  // namespace

std::unique_ptr<Columns> sparse_columns(const Design& design) {
  return std::make_unique<SparseColumns>(std::make_shared<CompressedColumns>(design));
}

}  // namespace hatrix
