#include <numeric>

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"
#include "hatrix/core/wide.h"
#include "hatrix/penalized/columns.h"

namespace hatrix {
namespace {

// A wide design is read this many columns at a time, so that a panel stays in cache.
constexpr Index kTileCols = 96;

struct MatrixSum {
  Matrix total;
  void merge(const MatrixSum& other) { total += other.total; }
};

class DenseColumns final : public Columns {
 public:
  explicit DenseColumns(const Design& design)
      : design_(design), all_(column_range(0, design.cols())), held_(design.cols()) {}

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
    for_tiles(fresh, 1, [&](Index first, const Design& tile) {
      for (PanelReader in(tile, {0, rows()}); in.next();) {
        for (Index k = 0; k < tile.cols(); ++k) {
          std::copy_n(in.panel().col(k), in.panel().padded_rows(),
                      &held_[fresh[first + k]][in.first()]);
        }
      }
    });
  }

  [[nodiscard]] Moments moments(const Vector& weights) const override {
    if (is_wide()) {
      Matrix both(2, cols());
      column_products(design_, weights.head(rows()), as_values(weights).first(rows()), both);
      return {both.row(0), both.row(1)};
    }
    const Matrix sums = sum_over_rows(all_, 2, [&](PanelReader& in, MatrixRef out) {
      const Index count = in.panel().padded_rows();
      for (Index k = 0; k < in.panel().cols(); ++k) {
        std::array<Vec, 4> parts;
        for (Index i = 0; i < count; i += Index{2} * kLanes) {
          for (Index v = 0; v < 2; ++v) {
            const Vec x = Vec::load(in.panel().col(k) + i + v * kLanes);
            const Vec weighted = x * Vec::load(&weights[in.first() + i + v * kLanes]);
            parts[v] = parts[v] + weighted;
            parts[2 + v] = mul_add(weighted, x, parts[2 + v]);
          }
        }
        out(k, 0) += (parts[0] + parts[1]).sum();
        out(k, 1) += (parts[2] + parts[3]).sum();
      }
    });
    return {sums.col(0), sums.col(1)};
  }

  [[nodiscard]] Matrix correlate_all(const Matrix& values) const override {
    if (!is_wide()) return streamed_products(all_, values);
    Matrix products(values.cols(), cols());
    column_products(design_, values.topRows(rows()), {}, products);
    return products.transpose();
  }

  [[nodiscard]] Vector correlate(const ColumnSet& set, const Vector& values) const override {
    if (!holds_) return streamed_products(set, values);
    const Index size = std::ssize(set);
    Vector products(size);
    parallel_for(ceil_div(size, kTileCols), 4.0 * size * rows(), [&](Index tile) {
      for (Index k = tile * kTileCols; k < std::min(size, (tile + 1) * kTileCols); ++k) {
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
      const auto part = [&](std::size_t k) { return coef[used[k]] * held_[set[used[k]]]; };
      std::size_t k = 0;
      for (; k + 4 <= used.size(); k += 4)
        sum += (part(k) + part(k + 1)) + (part(k + 2) + part(k + 3));
      for (; k < used.size(); ++k) sum += part(k);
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
  [[nodiscard]] bool is_wide() const { return cols() > rows(); }

  // `width` is the number of products that each value takes part in.
  void for_tiles(const ColumnSet& set, Index width,
                 const std::function<void(Index, const Design&)>& body) const {
    const Index size = std::ssize(set);
    parallel_for(ceil_div(size, kTileCols), (16.0 + width) * size * rows(), [&](Index tile) {
      const Index first = tile * kTileCols;
      body(first, design_.columns(Indices(set).subspan(first, std::min(kTileCols, size - first))));
    });
  }

  // Threads share the rows of a tall design, and the columns of a wide one.
  [[nodiscard]] Matrix sum_over_rows(
      const ColumnSet& set, Index width,
      const std::function<void(PanelReader&, MatrixRef)>& add) const {
    const Index size = std::ssize(set);
    const auto summarize = [&](RowRange range) {
      MatrixSum part{Matrix::Zero(round_up(size, 4), width)};
      for_tiles(set, width, [&](Index first, const Design& tile) {
        for (PanelReader in(tile, range); in.next();) {
          add(in, part.total.middleRows(first, round_up(tile.cols(), 4)));
        }
      });
      return part;
    };
    return Chunks(rows(), size * (16.0 + width), size).reduce(summarize).total.topRows(size);
  }

  [[nodiscard]] Matrix streamed_products(const ColumnSet& set, const Matrix& values) const {
    if (values.cols() == 1) {
      return sum_over_rows(set, 1, [&](PanelReader& in, const MatrixRef& out) {
        add_cross_product(in.panel().col(0), &values(in.first(), 0), in.panel().padded_rows(), out);
      });
    }
    std::vector<Panel> panels;
    for (Index first = 0; first < rows(); first += kPanelRows) {
      Panel& panel = panels.emplace_back(values.cols());
      panel.resize(std::min(kPanelRows, rows() - first));
      panel.matrix() = values.middleRows(first, panel.rows());
    }
    return sum_over_rows(set, values.cols(), [&](PanelReader& in, const MatrixRef& out) {
      add_cross_product(in.panel().col(0), panels[in.first() / kPanelRows].col(0),
                        in.panel().padded_rows(), out, in.lookahead());
    });
  }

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
  ColumnSet all_;
  std::vector<Vector> held_;
  bool holds_ = false;
};

}  // namespace

std::unique_ptr<Columns> dense_columns(const Design& design) {
  return std::make_unique<DenseColumns>(design);
}

ColumnSet column_range(Index begin, Index end) {
  ColumnSet set(end - begin);
  std::iota(set.begin(), set.end(), begin);
  return set;
}

}  // namespace hatrix
