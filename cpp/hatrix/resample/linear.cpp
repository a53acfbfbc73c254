#include "hatrix/resample/linear.h"

#include "hatrix/core/factorization.h"
#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {
namespace {

// Draws that are generated together, and used while they are in L1.
constexpr Index kStrip = 6;
constexpr Index kLargestBatch = 192;
// The numbers that one thread's batch may hold, as draws in progress or as Gram matrices.
constexpr Index kBatchNumbers = 3'000'000;
// The original Gram matrix is the identity, so a replicate beyond this has lost a direction.
constexpr double kLostRank = 1e10;

// The whitened rows of each panel in turn, followed by `extra` columns for the caller.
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

// Calls `use(replicate, gram)` with the Gram matrix of [Z, e] under each replicate's weights.
template <class Use>
void reweighted_grams(const LinearReplicates& data, RowRange replicates, const Use& use) {
  const Index rank = data.basis.cols();
  const auto sweep = [&](WhitenedReader& in, std::span<Draw> draws, Index first) {
    std::vector<Gram> grams(draws.size(), Gram(rank + 1));
    PanelColumn weights;
    while (in.next()) {
      std::copy_n(in.residuals(), in.z().padded_rows(), in.z().col(rank));
      for (std::size_t k = 0; k < draws.size(); ++k) {
        draws[k].next(in.range(), weights.data());
        grams[k].add(in.z(), weights.data());
      }
    }
    for (Index k = 0; k < std::ssize(draws); ++k) use(first + k, grams[k].matrix());
  };
  for_each_batch(data, replicates, 1, (rank + 4) * (rank + 1), sweep);
}

// Draws the next strip of a batch. Returns its width.
Index draw_strip(std::span<Draw> draws, Index first, RowRange rows, Panel& strip) {
  const Index width = std::min(kStrip, std::ssize(draws) - first);
  for (Index k = 0; k < width; ++k) draws[first + k].next(rows, strip.col(k));
  return width;
}

void response_changes(const LinearReplicates& data, RowRange replicates, Matrix& changes) {
  const Index rank = changes.rows();
  const auto sweep = [&](WhitenedReader& in, std::span<Draw> draws, Index first) {
    Matrix sums = Matrix::Zero(round_up(rank, 4), std::ssize(draws));
    Panel strip(kStrip);
    while (in.next()) {
      if (!data.residuals.empty()) scale_rows(in.z(), in.residuals());
      for (Index k = 0; k < sums.cols(); k += kStrip) {
        const Index width = draw_strip(draws, k, in.range(), strip);
        add_cross_product(in.z().col(0), strip.col(0), in.z().padded_rows(),
                          sums.middleCols(k, width));
      }
    }
    changes.middleCols(first, sums.cols()) = sums.topRows(rank);
  };
  for_each_batch(data, replicates, 0, rank, sweep);
}

// The columns whose products with r² are summed.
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
