#include "hatrix/linear/passes.h"

#include <atomic>

#include "hatrix/core/dummies.h"
#include "hatrix/core/inspect.h"
#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"
#include "hatrix/core/products.h"
#include "hatrix/core/tsqr.h"

namespace hatrix {
namespace {

// Adds the panel's terms to each column's X'Wr, lane by lane, and returns its r'Wr.
double add_residual_terms(const Panel& panel, const double* weights, const ExactVector& coef,
                          std::vector<Compensated<Vec>>& score) {
  const Index predictors = std::ssize(coef);
  Vec squares;
  for (Index i = 0; i < panel.padded_rows(); i += kLanes) {
    Compensated<Vec> residual{Vec::load(panel.col(predictors) + i), 0.0};
    for (Index j = 0; j < predictors; ++j) {
      residual += Compensated<Vec>{-coef[j].high, -coef[j].low} * Vec::load(panel.col(j) + i);
    }
    residual = normalized(residual);
    const Compensated<Vec> weighted = residual * Vec::load(weights + i);
    squares = mul_add(weighted.high, residual.high, squares);
    for (Index j = 0; j < predictors; ++j) score[j] += weighted * Vec::load(panel.col(j) + i);
  }
  return squares.sum();
}

Compensated<double> sum_lanes(const Compensated<Vec>& lanes) {
  std::array<double, kLanes> high{};
  lanes.high.store(high.data());
  Compensated<double> total{0.0, lanes.low.sum()};
  for (const double lane : high) total += {lane, 0.0};
  return total;
}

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
    Gram gram;
    Matrix by_level;
    std::uint64_t hash = 0;

    void merge(const Summary& other) {
      gram.merge(other.gram);
      by_level += other.by_level;
      hash += other.hash;
    }
  };
  const DummySplit split(design_);
  const Design& rest = split.rest();
  const Summary total = Chunks::quadratic(rest, split.width()).reduce([&](RowRange range) {
    Summary part{Gram(rest.cols()), Matrix::Zero(rest.cols() + 1, split.width())};
    PanelColumn buffer;
    PanelDummies dummies;
    for (PanelReader in(rest, range); in.next();) {
      const double* weights = weights_.empty() ? nullptr : in.read(weights_, buffer);
      if (hashes_) part.hash += fingerprint(in.panel(), in.first());
      part.gram.add(in.panel(), weights, in.lookahead());
      if (split.width() == 0) continue;
      split.read({in.first(), in.first() + in.panel().rows()}, dummies);
      add_by_level(in.panel(), dummies, weights, part.by_level);
    }
    return part;
  });
  fingerprint_ = total.hash;
  return split.joined_gram(total.gram.matrix(), total.by_level);
}

Matrix DesignPasses::reduced_rows() {
  const bool is_wide = design_.rows() <= design_.cols();
  const bool hashes_apart = is_wide || DummySplit(design_).width() > 0;
  std::atomic<std::uint64_t> hash = hashes_ && hashes_apart ? fingerprint(design_) : 0;
  const auto absorb = [&](RowRange range) {
    Triangle part(design_.cols());
    PanelColumn roots;
    for (PanelReader in(design_, range); in.next();) {
      if (hashes_ && !hashes_apart) hash += fingerprint(in.panel(), in.first());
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
  return Chunks::linear(unshifted).reduce([&](RowRange range) {
    ResidualSummary part;
    std::vector<Compensated<Vec>> score(coef.size());
    PanelColumn weights;
    for (PanelReader in(unshifted, range); in.next();) {
      part.squares += add_residual_terms(in.panel(), in.read(weights_, weights), coef, score);
    }
    part.score.resize(coef.size());
    std::ranges::transform(score, part.score.begin(), sum_lanes);
    return part;
  });
}

}  // namespace hatrix
