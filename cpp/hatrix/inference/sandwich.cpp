#include "hatrix/inference/sandwich.h"

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {
namespace {

// Closer to 1 than this, 1 - h has no reliable digits left.
constexpr double kSaturatedLeverage = 1 - 1e-10;

// The scores xᵢ·scoresᵢ of a range of rows, where rows outside the design count as zero.
class ScoreReader {
 public:
  ScoreReader(const Design& design, RowValues scores)
      : design_(design), scores_(scores), reader_(design, {}) {}

  // Adds `sign` times the scores of the panel-sized `range` to `out`.
  void add_to(RowRange range, double sign, Panel& out) {
    reader_.seek({std::max<Index>(range.begin, 0), std::min(range.end, design_.rows())});
    if (!reader_.next()) return;
    const Panel& panel = reader_.panel();
    const double* scores = &scores_[reader_.first()];
    for (Index j = 0; j < out.cols(); ++j) {
      double* to = out.col(j) + (reader_.first() - range.begin);
      for (Index i = 0; i < panel.rows(); ++i) to[i] += sign * scores[i] * panel.col(j)[i];
    }
  }

 private:
  const Design& design_;
  RowValues scores_;
  PanelReader reader_;
};

}  // namespace

RowMeat row_meat(const Design& design, const Matrix& basis, RowValues scores, RowValues weights,
                 RowValues counts, int power) {
  struct Summary {
    Gram meat;
    std::vector<Index> saturated;

    void merge(const Summary& other) {
      meat.merge(other.meat);
      saturated.insert(saturated.end(), other.saturated.begin(), other.saturated.end());
    }
  };
  const PanelProduct whiten(basis);
  const Summary total = Chunks::quadratic(design).reduce([&](RowRange range) {
    Summary part{Gram(whiten.cols()), {}};
    Panel whitened(whiten.cols());
    PanelColumn squares;
    PanelColumn leverage;
    PanelColumn buffer;
    for (PanelReader in(design, range); in.next();) {
      whiten.apply(in.panel(), whitened);
      const Index rows = whitened.rows();
      in.read(scores, squares);
      in.read(counts, buffer);
      for (Index i = 0; i < rows; ++i) squares[i] *= squares[i] * buffer[i];
      if (power > 0) {
        row_dots(whitened, whitened, leverage.data());
        in.read(weights, buffer);
        for (Index i = 0; i < rows; ++i) {
          leverage[i] *= buffer[i];
          squares[i] /= (1 - leverage[i]) * (power == 2 ? 1 - leverage[i] : 1.0);
        }
        for (Index i = 0; i < rows; ++i) {
          if (leverage[i] < kSaturatedLeverage) continue;
          squares[i] = 0.0;
          part.saturated.push_back(in.first() + i);
        }
      }
      part.meat.add(whitened, squares.data(), in.lookahead());
    }
    return part;
  });
  return {total.meat.matrix(), total.saturated};
}

Matrix cluster_scores(const Design& design, RowValues scores, Codes codes, Index clusters) {
  struct Summary {
    Matrix sums;
    void merge(const Summary& other) { sums += other.sums; }
  };
  Summary total = Chunks::linear(design, clusters).reduce([&](RowRange range) {
    Summary part{Matrix::Zero(design.cols(), clusters)};
    for (PanelReader in(design, range); in.next();) {
      const auto rows = in.panel().matrix();
      for (Index i = 0; i < rows.rows(); ++i) {
        part.sums.col(codes[in.first() + i]) += scores[in.first() + i] * rows.row(i).transpose();
      }
    }
    return part;
  });
  return std::move(total.sums);
}

// With Sₜ the sum of the scores in a window of L + 1 rows that ends at t, two rows j apart share
// L + 1 - j windows. So the Bartlett-weighted sum is Σ SₜSₜ' / (L + 1): one Gram matrix.
Matrix serial_meat(const Design& design, const Matrix& basis, RowValues scores, Index lags) {
  const Index window = lags + 1;
  const Index cols = basis.rows();
  const PanelProduct whiten(basis);
  const Chunks chunks(design.rows() + lags, static_cast<double>(cols * (cols + 64)), window + cols);
  const Gram total = chunks.reduce([&](RowRange range) {
    Gram part(whiten.cols());
    ScoreReader reader(design, scores);
    Panel sums(cols);
    Panel whitened(whiten.cols());
    Vector running = Vector::Zero(cols);
    // The window that ends just before this chunk.
    for (Index t = std::max<Index>(range.begin - window, 0); t < range.begin; t += kPanelRows) {
      sums.resize(std::min(kPanelRows, range.begin - t));
      sums.matrix().setZero();
      reader.add_to({t, t + sums.rows()}, 1.0, sums);
      running += sums.matrix().colwise().sum().transpose();
    }
    for (Index t = range.begin; t < range.end; t += kPanelRows) {
      sums.resize(std::min(kPanelRows, range.end - t));
      sums.matrix().setZero();
      reader.add_to({t, t + sums.rows()}, 1.0, sums);
      reader.add_to({t - window, t - window + sums.rows()}, -1.0, sums);
      for (Index j = 0; j < cols; ++j) {
        double sum = running[j];
        double* column = sums.col(j);
        for (Index i = 0; i < sums.rows(); ++i) column[i] = sum += column[i];
        running[j] = sum;
      }
      whiten.apply(sums, whitened);
      part.add(whitened);
    }
    return part;
  });
  return total.matrix() / static_cast<double>(window);
}

}  // namespace hatrix
