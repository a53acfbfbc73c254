#include <numeric>

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"
#include "hatrix/core/wide.h"
#include "hatrix/penalized/columns.h"

namespace hatrix {
namespace {

constexpr Index kDotsATask = 96;

struct MatrixSum {
  Matrix total;
  void merge(const MatrixSum& other) { total += other.total; }
};

class DenseColumns final : public Columns {
 public:
  explicit DenseColumns(const Design& design) : design_(design), held_(design.cols()) {}

  [[nodiscard]] std::unique_ptr<Columns> duplicate() const override {
    return std::make_unique<DenseColumns>(design_);
  }

  [[nodiscard]] Index rows() const override { return design_.rows(); }
  [[nodiscard]] Index cols() const override { return design_.cols(); }
  [[nodiscard]] Index gram_limit() const override {
    return std::clamp<Index>(2 * rows(), 600, 4000);
  }

  // Copies the columns, if they are few beside the whole design: they are read hundreds of times.
  void focus(const ColumnSet& set, bool singly) override {
    const Index size = std::ssize(set);
    holds_ = singly || size * rows() <= 1'000'000 || 6 * size <= cols();
    std::vector<Vector> kept(cols());
    ColumnSet fresh;
    for (const Index j : holds_ ? set : ColumnSet()) {
      kept[j].swap(held_[j]);
      if (kept[j].size() == 0) fresh.push_back(j);
    }
    held_.swap(kept);
    kept.clear();
    std::ranges::sort(fresh);
    for (const Index j : fresh) held_[j].resize(padded_rows());
    const double work = 16.0 * std::ssize(fresh) * rows();
    for_column_tiles(design_.columns(fresh), work, [&](Index first, const Design& tile) {
      for (PanelReader in(tile, {0, rows()}); in.next();) {
        for (Index k = 0; k < tile.cols(); ++k) {
          std::copy_n(in.panel().col(k), in.panel().padded_rows(),
                      &held_[fresh[first + k]][in.first()]);
        }
      }
    });
  }

  [[nodiscard]] Moments moments(const Vector& weights) const override {
    Matrix both(2, cols());
    column_products(design_, weights.head(rows()), as_values(weights).first(rows()), both);
    return {both.row(0), both.row(1)};
  }

  [[nodiscard]] Matrix correlate_all(const Matrix& values) const override {
    Matrix products(values.cols(), cols());
    column_products(design_, values.topRows(rows()), {}, products);
    return products.transpose();
  }

  [[nodiscard]] Vector correlate(const ColumnSet& set, const Vector& values) const override {
    const Index size = std::ssize(set);
    if (!holds_) {
      Matrix row(1, size);
      column_products(design_.columns(set), values.head(rows()), {}, row);
      return row.transpose();
    }
    Vector products(size);
    parallel_for(ceil_div(size, kDotsATask), 4.0 * size * rows(), [&](Index task) {
      for (Index k = task * kDotsATask; k < std::min(size, (task + 1) * kDotsATask); ++k) {
        products[k] = dot(set[k], values);
      }
    });
    return products;
  }

  [[nodiscard]] Vector combine(const ColumnSet& set, const Vector& coef) const override {
    Vector sum = Vector::Zero(padded_rows());
    ColumnSet used;
    for (Index k = 0; k < coef.size(); ++k) {
      if (coef[k] != 0) used.push_back(k);
    }
    if (holds_) {
      // Each row has its own sum, so the cuts may depend on the threads.
      const Index height = round_up(ceil_div(sum.size(), available_threads()), kRowStep);
      const Index count = std::ssize(used);
      parallel_for(ceil_div(sum.size(), height), 4.0 * count * rows(), [&](Index task) {
        auto own = sum.segment(task * height, std::min(height, sum.size() - task * height));
        const auto part = [&](Index k) {
          return coef[used[k]] * held_[set[used[k]]].segment(task * height, own.size());
        };
        Index k = 0;
        for (; k + 4 <= count; k += 4) own += (part(k) + part(k + 1)) + (part(k + 2) + part(k + 3));
        for (; k < count; ++k) own += part(k);
      });
      return sum;
    }
    std::ranges::sort(used, {}, [&](Index k) { return set[k]; });
    const Vector factors = coef(used);
    for (Index& k : used) k = set[k];
    const Design part = design_.columns(used);
    Chunks::linear(part).for_each([&](RowRange range) {
      for (PanelReader in(part, range); in.next();) {
        combine_columns(in.panel(), factors.data(), &sum[in.first()]);
      }
    });
    return sum;
  }

  [[nodiscard]] Matrix gram(const ColumnSet& set, Index first,
                            const Vector& weights) const override {
    const Index size = std::ssize(set);
    const Design whole = design_.columns(holds_ ? Indices() : Indices(set));
    const Index width = size - first;
    const auto summarize = [&](RowRange range) {
      MatrixSum part{Matrix::Zero(round_up(size, 4), width)};
      if (holds_) {
        add_held_gram(set, first, weights, range, part.total);
        return part;
      }
      Gram square(first == 0 ? size : 0);
      Panel right(first == 0 ? 0 : width);
      for (PanelReader in(whole, range); in.next();) {
        if (first == 0) {
          square.add(in.panel(), &weights[in.first()], in.lookahead());
          continue;
        }
        right.resize(in.panel().rows());
        right.matrix() = in.panel().matrix().rightCols(width);
        scale_rows(right, &weights[in.first()]);
        add_cross_product(in.panel().col(0), right.col(0), right.padded_rows(), part.total);
      }
      if (first == 0) part.total.topRows(size) = square.matrix();
      return part;
    };
    return Chunks(rows(), size * (16.0 + width), size).reduce(summarize).total.topRows(size);
  }

  [[nodiscard]] double dot(Index j, const Vector& values) const override {
    return hatrix::dot(held_[j].data(), values.data(), values.size());
  }
  [[nodiscard]] double square(Index j, const Vector& weights) const override {
    return held_[j].cwiseAbs2().dot(weights);
  }
  void subtract(Index j, double factor, const Vector& weights, Vector& values) const override {
    values -= factor * held_[j].cwiseProduct(weights);
  }

 private:
  void pack_held(Indices set, Index first_row, Panel& panel) const {
    panel.resize(std::min(kPanelRows, rows() - first_row));
    for (Index k = 0; k < std::ssize(set); ++k) {
      std::copy_n(&held_[set[k]][first_row], panel.rows(), panel.col(k));
    }
  }

  void add_held_gram(Indices set, Index first, const Vector& weights, RowRange range,
                     Matrix& out) const {
    constexpr Index kStrip = 32;
    const Index size = std::ssize(set);
    std::vector<Panel> right;
    for (Index i = range.begin; i < range.end; i += kPanelRows) {
      pack_held(set.subspan(first), i, right.emplace_back(size - first));
      scale_rows(right.back(), &weights[i]);
    }
    parallel_for(ceil_div(size, kStrip), (8.0 + size - first) * size * range.size(), [&](Index k) {
      Panel left(std::min(kStrip, size - k * kStrip));
      for (Index i = 0; i < std::ssize(right); ++i) {
        pack_held(set.subspan(k * kStrip, left.cols()), range.begin + i * kPanelRows, left);
        add_cross_product(left.col(0), right[i].col(0), left.padded_rows(),
                          out.middleRows(k * kStrip, round_up(left.cols(), 4)));
      }
    });
  }

  Design design_;
  std::vector<Vector> held_;
  bool holds_ = false;
};

}  // namespace

std::unique_ptr<Columns> columns_of(const Design& design) {
  if (std::ranges::any_of(design.blocks(), is_sparse_matrix)) return sparse_columns(design);
  return std::make_unique<DenseColumns>(design);
}

ColumnSet column_range(Index begin, Index end) {
  ColumnSet set(end - begin);
  std::iota(set.begin(), set.end(), begin);
  return set;
}

}  // namespace hatrix
