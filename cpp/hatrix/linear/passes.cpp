#include "hatrix/linear/passes.h"

#include <atomic>

#include "hatrix/core/inspect.h"
#include "hatrix/core/operations.h"
#include "hatrix/core/products.h"
#include "hatrix/core/tsqr.h"

namespace hatrix {
namespace {

Compensated<double> sum_lanes(const Compensated<Vec>& lanes) {
  std::array<double, kLanes> high{};
  lanes.high.store(high.data());
  Compensated<double> total{0.0, lanes.low.sum()};
  for (const double lane : high) total += {lane, 0.0};
  return total;
}

// Sums X'Wr and r'Wr over panels, in compensated arithmetic. The response is the last dense column.
class ResidualSums {
 public:
  ResidualSums(const SplitDesign& design, const ExactVector& coef)
      : places_(design.dense_columns()),
        coef_(coef),
        dense_(places_.size() - 1),
        total_{ExactVector(coef.size())} {}

  void add(const PanelReader& in, const double* weights) {
    const Panel& panel = in.panel();
    const Index predictors = std::ssize(dense_);
    // These two hold what the sparse columns leave of the response, and later the weighted
    // residual.
    PanelColumn high;
    PanelColumn low{};
    std::copy_n(panel.col(predictors), panel.padded_rows(), high.data());
    for (const auto [i, j, value] : in.sparse().entries()) {
      Compensated<double> rest{high[i], low[i]};
      rest += coef_[j] * -value;
      high[i] = rest.high;
      low[i] = rest.low;
    }
    Vec squares;
    for (Index i = 0; i < panel.padded_rows(); i += kLanes) {
      Compensated<Vec> residual{Vec::load(&high[i]), Vec::load(&low[i])};
      for (Index j = 0; j < predictors; ++j) {
        const Compensated<double>& coef = coef_[places_[j]];
        residual += Compensated<Vec>{-coef.high, -coef.low} * Vec::load(panel.col(j) + i);
      }
      residual = normalized(residual);
      const Compensated<Vec> weighted = residual * Vec::load(weights + i);
      squares = mul_add(weighted.high, residual.high, squares);
      for (Index j = 0; j < predictors; ++j) dense_[j] += weighted * Vec::load(panel.col(j) + i);
      weighted.high.store(&high[i]);
      weighted.low.store(&low[i]);
    }
    for (const auto [i, j, value] : in.sparse().entries()) {
      total_.score[j] += Compensated<double>{high[i], low[i]} * value;
    }
    total_.squares += squares.sum();
  }

  ResidualSummary finish() && {
    for (std::size_t j = 0; j < dense_.size(); ++j) total_.score[places_[j]] = sum_lanes(dense_[j]);
    return std::move(total_);
  }

 private:
  const std::vector<Index>& places_;
  const ExactVector& coef_;
  std::vector<Compensated<Vec>> dense_;
  ResidualSummary total_;
};

}  // namespace

void ResidualSummary::merge(const ResidualSummary& other) {
  for (std::size_t j = 0; j < score.size(); ++j) score[j] += other.score[j];
  squares += other.squares;
}

DesignPasses::DesignPasses(const Design& design, RowValues weights)
    : design_(design.scaled(sample_scaling(design))), weights_(weights) {}

void DesignPasses::rescale() { design_ = design_.scaled(exact_scaling(design_, weights_)); }

Matrix DesignPasses::gram() {
  struct Summary {
    DesignGram gram;
    std::uint64_t hash = 0;

    void merge(const Summary& other) {
      gram.merge(other.gram);
      hash += other.hash;
    }
  };
  const SplitDesign split(design_);
  const Summary total = DesignGram::chunks(split).reduce([&](RowRange range) {
    Summary part{DesignGram(split)};
    PanelColumn buffer;
    for (PanelReader in(split, range); in.next();) {
      if (hashes_) part.hash += fingerprint(in);
      part.gram.add(in, weights_.empty() ? nullptr : in.read(weights_, buffer));
    }
    return part;
  });
  fingerprint_ = total.hash;
  return total.gram.matrix();
}

Matrix DesignPasses::reduced_rows() {
  const bool is_wide = design_.rows() <= design_.cols();
  const bool hashes_apart = is_wide || SplitDesign(design_).has_sparse_part();
  std::atomic<std::uint64_t> hash = hashes_ && hashes_apart ? fingerprint(design_) : 0;
  const auto absorb = [&](RowRange range) {
    Triangle part(design_.cols());
    PanelColumn roots;
    for (PanelReader in(design_, range); in.next();) {
      if (hashes_ && !hashes_apart) hash += fingerprint(in);
      if (!weights_.empty()) scale_rows(in.panel(), in.read_roots(weights_, roots));
      part.absorb(in.panel(), in.lookahead());
    }
    return part;
  };
  Matrix rows =
      is_wide ? materialize(design_, weights_) : Chunks::quadratic(design_).reduce(absorb).matrix();
  fingerprint_ = hash;
  return rows;
}

ResidualSummary DesignPasses::residuals(const ExactVector& coef) {
  const Design unshifted = design_.scaled({Vector::Zero(design_.cols()), scaling().scale});
  const SplitDesign split(unshifted);
  return Chunks::linear(split).reduce([&](RowRange range) {
    ResidualSums sums(split, coef);
    PanelColumn weights;
    for (PanelReader in(split, range); in.next();) sums.add(in, in.read(weights_, weights));
    return std::move(sums).finish();
  });
}

}  // namespace hatrix
