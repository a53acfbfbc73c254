#include "hatrix/inference/sandwich.h"

#include "hatrix/core/factorization.h"
#include "hatrix/core/operations.h"
#include "hatrix/core/products.h"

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

// The multiple of each row's outer product in the meat.
struct RowFactors {
  RowValues scores;
  RowValues weights;
  RowValues counts;
  int power;

  // If `power` is positive, `leverage` must hold zᵢ'zᵢ. Rows of leverage 1 are listed in
  // `saturated`.
  void compute(const PanelReader& in, PanelColumn& leverage, PanelColumn& out,
               std::vector<Index>& saturated) const {
    const Index rows = in.panel().rows();
    PanelColumn buffer;
    in.read(scores, out);
    in.read(counts, buffer);
    for (Index i = 0; i < rows; ++i) out[i] *= out[i] * buffer[i];
    if (power == 0) return;
    in.read(weights, buffer);
    for (Index i = 0; i < rows; ++i) {
      leverage[i] *= buffer[i];
      out[i] /= (1 - leverage[i]) * (power == 2 ? 1 - leverage[i] : 1.0);
    }
    for (Index i = 0; i < rows; ++i) {
      if (leverage[i] < kSaturatedLeverage) continue;
      out[i] = 0.0;
      saturated.push_back(in.first() + i);
    }
  }
};

template <class Sum>
struct MeatSummary {
  Sum meat;
  std::vector<Index> saturated;

  void merge(const MeatSummary& other) {
    meat.merge(other.meat);
    saturated.insert(saturated.end(), other.saturated.begin(), other.saturated.end());
  }
};

RowMeat meat_of_whitened_rows(const SplitDesign& design, const Matrix& basis,
                              const RowFactors& factors) {
  const DesignProduct whiten(design, basis);
  const auto total = Chunks::quadratic(design.whole()).reduce([&](RowRange range) {
    MeatSummary<Gram> part{Gram(whiten.cols()), {}};
    Panel whitened(whiten.cols());
    PanelColumn leverage;
    PanelColumn multiples;
    for (PanelReader in(design, range); in.next();) {
      whiten.apply(in, whitened);
      if (factors.power > 0) row_dots(whitened, whitened, leverage.data());
      factors.compute(in, leverage, multiples, part.saturated);
      part.meat.add(whitened, multiples.data(), in.lookahead());
    }
    return part;
  });
  return {total.meat.matrix(), total.saturated};
}

// Whitening would fill in the zeros of sparse rows, so this whitens their sum instead. It returns
// nothing if the design is so ill-conditioned that too many digits would cancel.
std::optional<RowMeat> meat_of_sparse_rows(const SplitDesign& design, const Matrix& basis,
                                           const RowFactors& factors) {
  const QuadraticForms forms(design, factors.power > 0 ? basis : Matrix());
  const auto total = DesignGram::chunks(design).reduce([&](RowRange range) {
    MeatSummary<DesignGram> part{DesignGram(design), {}};
    QuadraticForms::Scratch scratch(forms);
    PanelColumn leverage;
    PanelColumn multiples;
    for (PanelReader in(design, range); in.next();) {
      if (factors.power > 0) forms.apply(in, scratch, leverage.data());
      factors.compute(in, leverage, multiples, part.saturated);
      part.meat.add(in, multiples.data());
    }
    return part;
  });
  const Matrix sum = total.meat.matrix();
  const Matrix half = tiled_product(sum, basis).transpose();
  const Matrix meat = tiled_product(half, basis);
  double terms = 0.0;
  double trace = 0.0;
  for (Index k = 0; k < basis.cols(); ++k) {
    for (Index j = 0; j < basis.rows(); ++j)
      terms += basis(j, k) * basis(j, k) * std::abs(sum(j, j));
    trace += meat(k, k);
  }
  if (!(terms * basis.cols() <= kSafeAmplification * trace)) return std::nullopt;
  return RowMeat{meat.selfadjointView<Eigen::Upper>(), total.saturated};
}

}  // namespace

RowMeat row_meat(const Design& design, const Matrix& basis, RowValues scores, RowValues weights,
                 RowValues counts, int power) {
  const SplitDesign split(design);
  const RowFactors factors{scores, weights, counts, power};
  if (split.has_sparse_part() && has_many_rows(design)) {
    if (auto meat = meat_of_sparse_rows(split, basis, factors)) return std::move(*meat);
  }
  return meat_of_whitened_rows(split, basis, factors);
}

Matrix cluster_scores(const Design& design, RowValues scores, Codes codes, Index clusters) {
  struct Summary {
    Matrix sums;
    void merge(const Summary& other) { sums += other.sums; }
  };
  const SplitDesign split(design);
  const std::vector<Index>& places = split.dense_columns();
  // Merging costs a whole column for each cluster, however few entries a row has.
  const Index summary_rows = clusters * (design.cols() + 1) / (std::ssize(places) + 1);
  Summary total = Chunks::linear(split, summary_rows).reduce([&](RowRange range) {
    Summary part{Matrix::Zero(design.cols(), clusters)};
    for (PanelReader in(split, range); in.next();) {
      const Panel& panel = in.panel();
      for (Index i = 0; i < panel.rows(); ++i) {
        const double score = scores[in.first() + i];
        double* sums = part.sums.col(codes[in.first() + i]).data();
        if (split.has_sparse_part()) {
          for (Index j = 0; j < panel.cols(); ++j) sums[places[j]] += score * panel.col(j)[i];
        } else {
          for (Index j = 0; j < panel.cols(); ++j) sums[j] += score * panel.col(j)[i];
        }
      }
      for (const auto [i, j, value] : in.sparse().entries()) {
        part.sums(j, codes[in.first() + i]) += scores[in.first() + i] * value;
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
