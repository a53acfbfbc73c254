#include "hatrix/resample/linear.h"

#include "hatrix/core/factorization.h"
#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"
#include "hatrix/resample/signs.h"

namespace hatrix {
namespace {

// A strip is this many replicates, which are drawn together and used while in the L1 cache.
constexpr Index kStrip = 8;
constexpr Index kLargestBatch = 512;
// Up to this many columns, the products of all pairs of a panel's columns fit in the L2 cache, and
// serve a whole batch of replicates.
constexpr Index kMostPairedColumns = 18;
// The most doubles that one thread's batch may hold, as draws in progress or as Gram matrices.
constexpr Index kBatchNumbers = 3'000'000;
// The full data's Gram matrix is the identity, so a replicate counts as rank deficient if the trace
// of its inverse exceeds this.
constexpr double kLostRank = 1e10;

// Reads Z = √W·X·basis a panel at a time, with `extra` more columns for the caller to fill.
class WhitenedReader {
 public:
  WhitenedReader(const LinearReplicates& data, const PanelProduct& whiten, Index extra)
      : data_(data), whiten_(whiten), in_(data.design, {}), z_(whiten.cols() + extra) {}

  void rewind() { in_.seek({0, data_.design.rows()}); }

  bool next() {
    if (!in_.next()) return false;
    if (!data_.weights.empty()) scale_rows(in_.panel(), in_.read_roots(data_.weights, residuals_));
    whiten_.apply(in_.panel(), z_);
    in_.read(data_.residuals, residuals_);
    return true;
  }

  [[nodiscard]] RowRange range() const { return {in_.first(), in_.first() + z_.rows()}; }
  [[nodiscard]] Panel& z() { return z_; }
  [[nodiscard]] const double* residuals() const { return residuals_.data(); }
  [[nodiscard]] const PanelReader& reader() const { return in_; }

 private:
  const LinearReplicates& data_;
  const PanelProduct& whiten_;
  PanelReader in_;
  Panel z_;
  PanelColumn residuals_;
};

// Calls `sweep(reader, draws, first)` for each batch, with its draws restarted. `first` counts from
// the start of `replicates`.
template <class Sweep>
void for_each_batch(const LinearReplicates& data, RowRange replicates, Index extra,
                    Index numbers_each, const Sweep& sweep) {
  const Index count = replicates.size();
  if (count == 0) return;
  const Index tasks = std::min<Index>(available_threads(), ceil_div(count, kStrip));
  const Index affordable = kBatchNumbers / (data.scheme.state_size() + numbers_each);
  const Index batch = std::clamp<Index>(affordable, 1, kLargestBatch);
  const PanelProduct whiten(data.basis);
  const auto work = static_cast<double>(count * data.design.rows() * (numbers_each + 16));
  parallel_for(tasks, work, [&](Index task) {
    const RowRange mine{task * count / tasks, (task + 1) * count / tasks};
    const Index size = ceil_div(mine.size(), ceil_div(mine.size(), batch));
    WhitenedReader reader(data, whiten, extra);
    std::vector<Draw> draws(size, Draw(data.scheme));
    for (Index first = mine.begin; first < mine.end; first += size) {
      const auto active = std::span(draws).first(std::min(size, mine.end - first));
      for (Index k = 0; k < std::ssize(active); ++k) {
        checkpoint();
        active[k].restart(replicates.begin + first + k);
      }
      reader.rewind();
      sweep(reader, active, first);
    }
  });
}

// Draws the next strip of a batch. Returns its width.
Index draw_strip(std::span<Draw> draws, Index first, RowRange rows, Panel& strip) {
  const Index width = std::min(kStrip, std::ssize(draws) - first);
  for (Index k = 0; k < width; ++k) draws[first + k].next(rows, strip.col(k));
  return width;
}

// Adds each draw's products with the columns of `features` to its row of `sums`.
void add_drawn_sums(std::span<Draw> draws, RowRange rows, const Panel& features, Panel& strip,
                    Matrix& sums) {
  for (Index k = 0; k < std::ssize(draws); k += kStrip) {
    const Index width = round_up(draw_strip(draws, k, rows, strip), 4);
    add_cross_product(strip.col(0), features.col(0), features.padded_rows(),
                      sums.middleRows(k, width));
  }
}

Panel blank_strip() {
  Panel strip(kStrip);
  std::fill_n(strip.col(0), kStrip * kPanelStride, 0.0);
  return strip;
}

// The products of each pair of columns: the upper triangle of a row's Gram matrix, by columns.
void fill_pairs(const Panel& panel, Panel& pairs) {
  pairs.resize(panel.rows());
  for (Index k = 0, next = 0; k < panel.cols(); ++k) {
    for (Index j = 0; j <= k; ++j, ++next) {
      for (Index i = 0; i < panel.padded_rows(); i += kLanes) {
        (Vec::load(panel.col(j) + i) * Vec::load(panel.col(k) + i)).store(pairs.col(next) + i);
      }
    }
  }
}

// Calls `use(replicate, gram)` with the Gram matrix of [Z, e] under each replicate's weights.
template <class Use>
void reweighted_grams(const LinearReplicates& data, RowRange replicates, const Use& use) {
  const Index size = data.basis.cols() + 1;
  const auto next = [&](WhitenedReader& in) {
    if (!in.next()) return false;
    std::copy_n(in.residuals(), in.z().padded_rows(), in.z().col(size - 1));
    return true;
  };
  const auto singly = [&](WhitenedReader& in, std::span<Draw> draws, Index first) {
    std::vector<Gram> grams(draws.size(), Gram(size));
    PanelColumn weights;
    while (next(in)) {
      for (std::size_t k = 0; k < draws.size(); ++k) {
        draws[k].next(in.range(), weights.data());
        grams[k].add(in.z(), weights.data());
      }
    }
    for (Index k = 0; k < std::ssize(draws); ++k) use(first + k, grams[k].matrix());
  };
  const auto together = [&](WhitenedReader& in, std::span<Draw> draws, Index first) {
    Panel pairs(size * (size + 1) / 2);
    Panel strip = blank_strip();
    Matrix sums = Matrix::Zero(round_up(std::ssize(draws), 4), pairs.cols());
    while (next(in)) {
      fill_pairs(in.z(), pairs);
      add_drawn_sums(draws, in.range(), pairs, strip, sums);
    }
    Matrix gram(size, size);
    for (Index draw = 0; draw < std::ssize(draws); ++draw) {
      for (Index k = 0; k < size; ++k) {
        gram.col(k).head(k + 1) = sums.row(draw).segment(k * (k + 1) / 2, k + 1);
      }
      use(first + draw, Matrix(gram.selfadjointView<Eigen::Upper>()));
    }
  };
  if (size <= kMostPairedColumns) {
    for_each_batch(data, replicates, 1, size * (size + 1) / 2, together);
  } else {
    for_each_batch(data, replicates, 1, (size + 3) * size, singly);
  }
}

void response_changes(const LinearReplicates& data, RowRange replicates, Matrix& changes) {
  const Index rank = changes.rows();
  const auto next = [&](WhitenedReader& in) {
    if (!in.next()) return false;
    if (!data.residuals.empty()) scale_rows(in.z(), in.residuals());
    return true;
  };
  const auto by_signs = [&](WhitenedReader& in, std::span<Draw> draws, Index first) {
    SignedSums sums(rank, std::ssize(draws));
    while (next(in)) sums.add(in.z(), draws);
    changes.middleCols(first, std::ssize(draws)) = sums.totals().topRows(rank);
  };
  const auto by_products = [&](WhitenedReader& in, std::span<Draw> draws, Index first) {
    Matrix sums = Matrix::Zero(round_up(std::ssize(draws), 4), rank);
    Panel strip = blank_strip();
    while (next(in)) add_drawn_sums(draws, in.range(), in.z(), strip, sums);
    changes.middleCols(first, std::ssize(draws)) = sums.topRows(std::ssize(draws)).transpose();
  };
  if (data.scheme.draws_signs()) {
    for_each_batch(data, replicates, 0, rank, by_signs);
  } else {
    for_each_batch(data, replicates, 0, rank, by_products);
  }
}

// Fills in the columns that `replicate_squares` multiplies by r² and sums.
void fill_features(const Panel& along, const double* inflation, bool all_pairs, Panel& features) {
  const Index rows = along.padded_rows();
  Index next = 0;
  const auto add = [&](Index j, Index k) {
    double* out = features.col(next++);
    for (Index i = 0; i < rows; ++i) out[i] = inflation[i] * along.col(j)[i] * along.col(k)[i];
  };
  for (Index j = 0; j < along.cols(); ++j) add(j, j);
  for (Index k = 0; k < along.cols() && all_pairs; ++k) {
    for (Index j = 0; j < k; ++j) add(j, k);
  }
  std::fill_n(features.col(next), rows, 1.0);
}

}  // namespace

Vector reweighted_change(Matrix gram) {
  const Index rank = gram.cols() - 1;
  const auto f = factor_gram(std::move(gram), rank, kLostRank);
  if (!f || !(f->inverse.squaredNorm() < kLostRank)) return Vector::Constant(rank, kMissing);
  return f->coefficients(f->root.col(rank));
}

Matrix replicate_grams(const LinearReplicates& data, RowRange replicates) {
  const Index size = data.basis.cols() + 1;
  Matrix grams(size * size, replicates.size());
  reweighted_grams(data, replicates,
                   [&](Index k, const Matrix& gram) { grams.col(k) = gram.reshaped(); });
  return grams;
}

Matrix replicate_changes(const LinearReplicates& data, RowRange replicates) {
  Matrix changes = Matrix::Constant(data.basis.cols(), replicates.size(),
                                    std::numeric_limits<double>::quiet_NaN());
  if (data.scheme.draws_weights()) {
    reweighted_grams(data, replicates, [&](Index k, Matrix gram) {
      changes.col(k) = reweighted_change(std::move(gram));
    });
  } else {
    response_changes(data, replicates, changes);
  }
  return changes;
}

Matrix replicate_squares(const LinearReplicates& data, RowRange replicates, const Matrix& changes,
                         const Matrix& directions, RowValues inflation, bool all_pairs) {
  const Index width = directions.cols();
  const Index count = (all_pairs ? width * (width + 1) / 2 : width) + 1;
  const PanelProduct project(directions);
  Matrix squares(count, replicates.size());
  const auto sweep = [&](WhitenedReader& in, std::span<Draw> draws, Index first) {
    const Matrix undo = -changes.middleCols(first, std::ssize(draws));
    Matrix sums = Matrix::Zero(round_up(count, 4), undo.cols());
    Panel along(width);
    Panel features(count);
    Panel strip(kStrip);
    PanelColumn buffer;
    while (in.next()) {
      const Index rows = in.z().padded_rows();
      project.apply(in.z(), along);
      fill_features(along, in.reader().read(inflation, buffer), all_pairs, features);
      for (Index k = 0; k < sums.cols(); k += kStrip) {
        const Index drawn = draw_strip(draws, k, in.range(), strip);
        const auto column = [&](Index c) { return Eigen::Map<Eigen::ArrayXd>(strip.col(c), rows); };
        const Eigen::Map<const Eigen::ArrayXd> residuals(in.residuals(), rows);
        for (Index c = 0; c < drawn; ++c) column(c) *= residuals;
        add_product(in.z().col(0), rows, undo.middleCols(k, drawn), strip.col(0));
        for (Index c = 0; c < drawn; ++c) column(c) = column(c).square();
        add_cross_product(features.col(0), strip.col(0), rows, sums.middleCols(k, drawn));
      }
    }
    squares.middleCols(first, sums.cols()) = sums.topRows(count);
  };
  for_each_batch(data, replicates, 0, count + changes.rows(), sweep);
  return squares;
}

}  // namespace hatrix
