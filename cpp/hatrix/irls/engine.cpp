#include "hatrix/irls/engine.h"

#include <numeric>
#include <stdexcept>

#include "hatrix/core/dummies.h"
#include "hatrix/core/inspect.h"
#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"
#include "hatrix/core/products.h"
#include "hatrix/core/tsqr.h"

namespace hatrix {
namespace {

// The model's weights and scores for one panel, padded with zeros.
struct PanelTerms {
  PanelColumn predictor{};
  PanelColumn weights;
  PanelColumn scores;
  PanelDummies dummies;

  // `level_coef` holds the coefficients of the dummies that the caller has read, if there are any.
  RowTotals compute(PanelReader& in, const Vector& coef, const Vector& level_coef,
                    const RowModel& model) {
    const Panel& panel = in.panel();
    if (coef.size() > 0) combine_columns(panel, coef.data(), predictor.data());
    for (Index i = 0; i < panel.rows() && level_coef.size() > 0; ++i) {
      if (dummies[i] >= 0) predictor[i] += level_coef[dummies[i]];
    }
    const RowTotals totals = model({in.first(), in.first() + panel.rows()}, predictor.data(),
                                   weights.data(), scores.data());
    std::fill(weights.data() + panel.rows(), weights.data() + panel.padded_rows(), 0.0);
    std::fill(scores.data() + panel.rows(), scores.data() + panel.padded_rows(), 0.0);
    return totals;
  }
};

struct PassSummary {
  Evaluation sums;
  Gram gram;
  Matrix by_level;
  Vector level_scores;

  void merge(const PassSummary& other) {
    add(other.sums.totals, other.sums.largest_weight, other.sums.fingerprint);
    sums.score += other.sums.score;
    gram.merge(other.gram);
    by_level += other.by_level;
    level_scores += other.level_scores;
  }

  void add(RowTotals totals, double largest_weight, std::uint64_t hash) {
    sums.totals.objective += totals.objective;
    sums.totals.squares += totals.squares;
    sums.largest_weight = std::max(sums.largest_weight, largest_weight);
    sums.fingerprint += hash;
  }
};

// Orders the kept columns before the aliased ones, which a factorisation then never pivots on.
std::vector<Index> kept_first(const std::vector<Index>& kept, Index cols) {
  std::vector<Index> order = kept;
  for (Index j = 0; j < cols; ++j) {
    if (!std::ranges::binary_search(kept, j)) order.push_back(j);
  }
  return order;
}

Factorization in_design_order(Factorization f, const std::vector<Index>& order) {
  const Matrix root = f.root;
  const Vector norms = f.norms;
  f.root(Eigen::all, order) = root;
  f.norms(order) = norms;
  for (Index& column : f.kept) column = order[column];
  f.predictors = std::ssize(order);
  return f;
}

Matrix stack_rows(const Matrix& top, const SparseRows& bottom) {
  Matrix both = Matrix::Zero(top.rows() + (bottom.empty() ? 0 : bottom.back().row + 1), top.cols());
  both.topRows(top.rows()) = top;
  for (const SparseEntry& entry : bottom) both(top.rows() + entry.row, entry.col) = entry.value;
  return both;
}

}  // namespace

PassName RowModel::name() const {
  if (!name_) throw std::invalid_argument("this computation needs all the rows in memory");
  return *name_;
}

Irls::Irls(Design design, const RemoteRows* remote)
    : design_(std::move(design)), kept_(design_.cols()), remote_(remote) {
  std::iota(kept_.begin(), kept_.end(), 0);
}

Irls::Irls(Design design, std::vector<Index> kept)
    : design_(std::move(design)), kept_(std::move(kept)) {}

std::pair<Evaluation, Factorization> Irls::begin(const RowModel& model) {
  Evaluation at = evaluate({}, model, Depth::fingerprint);
  if (remote_ == nullptr && !in_safe_range(at.gram.diagonal())) {
    const Scaling exact = exact_scaling(design_, {});
    if (exact.scale != design_.scaling().scale) {
      design_ = design_.scaled(exact);
      at = evaluate({}, model, Depth::fingerprint);
    }
  }
  if (!at.gram.allFinite() || !at.score.allFinite()) throw NonFiniteData();
  Factorization factorization = factor(at, {}, model, kSafeAmplification);
  kept_ = factorization.kept;
  return {std::move(at), std::move(factorization)};
}

Evaluation Irls::evaluate(const Vector& coef, const RowModel& model, Depth depth) const {
  if (remote_ != nullptr) return remote_->evaluate(coef, model, depth);
  const DummySplit split(design_);
  const Design& rest = split.rest();
  const Index cols = rest.cols();
  const Vector rest_coef = coef.size() > 0 ? split.rest_of(coef) : Vector();
  const Vector level_coef = coef.size() > 0 ? split.dummies_of(coef) : Vector();
  const bool with_gram = depth >= Depth::gram;
  const Chunks chunks = with_gram ? Chunks::quadratic(rest, split.width()) : Chunks::linear(rest);
  PassSummary total = chunks.reduce([&](RowRange range) {
    PassSummary part{{},
                     Gram(with_gram ? cols : 0),
                     Matrix::Zero(cols + 1, with_gram ? split.width() : 0),
                     Vector::Zero(split.width())};
    part.sums.score = Vector::Zero(round_up(cols, 4));
    PanelTerms terms;
    for (PanelReader in(rest, range); in.next();) {
      const Panel& panel = in.panel();
      if (split.width() > 0) split.read({in.first(), in.first() + panel.rows()}, terms.dummies);
      const RowTotals totals = terms.compute(in, rest_coef, level_coef, model);
      part.add(totals, Eigen::Map<Vector>(terms.weights.data(), panel.rows()).maxCoeff(),
               depth == Depth::fingerprint ? fingerprint(panel, in.first()) : 0);
      add_cross_product(panel.col(0), terms.scores.data(), panel.padded_rows(), part.sums.score);
      if (with_gram) part.gram.add(panel, terms.weights.data(), in.lookahead());
      if (split.width() == 0) continue;
      if (with_gram) add_by_level(panel, terms.dummies, terms.weights.data(), part.by_level);
      for (Index i = 0; i < panel.rows(); ++i) {
        if (terms.dummies[i] >= 0) part.level_scores[terms.dummies[i]] += terms.scores[i];
      }
    }
    return part;
  });
  total.sums.score = split.joined(total.sums.score.head(cols), total.level_scores);
  if (with_gram) total.sums.gram = split.joined_gram(total.gram.matrix(), total.by_level);
  return std::move(total.sums);
}

Matrix Irls::triangle(const Vector& coef, const RowModel& model, double floor) const {
  if (remote_ != nullptr) return remote_->triangle(coef, model, floor);
  const Triangle total = Chunks::quadratic(design_).reduce([&](RowRange range) {
    Triangle part(design_.cols());
    PanelTerms terms;
    for (PanelReader in(design_, range); in.next();) {
      terms.compute(in, coef, {}, model);
      for (Index i = 0; i < in.panel().rows(); ++i) {
        terms.weights[i] = std::sqrt(std::max(terms.weights[i], floor));
      }
      scale_rows(in.panel(), terms.weights.data());
      part.absorb(in.panel(), in.lookahead());
    }
    return part;
  });
  return total.matrix();
}

Factorization Irls::factor(const Evaluation& at, const Vector& coef, const RowModel& model,
                           double limit, double floor, const SparseRows& extra_rows) const {
  const Index rank = std::ssize(kept_);
  const auto rows = [&] { return stack_rows(triangle(coef, model, floor), extra_rows); };
  const Scaling& scaling = design_.scaling();
  if (rank == design_.cols()) {
    if (auto result = factor_gram(at.gram, rank, limit)) return std::move(*result);
    return factor_rows(rows(), rank, scaling.offsets(), design_.storage_rounding());
  }
  const std::vector<Index> order = kept_first(kept_, design_.cols());
  if (auto result = factor_gram(at.gram(order, order), rank, limit)) {
    return in_design_order(std::move(*result), order);
  }
  return in_design_order(factor_rows(rows()(Eigen::all, order), rank, scaling.offsets()(order)),
                         order);
}

Factorization Irls::factor_at_full_rank(const Evaluation& at, const Vector& coef,
                                        const RowModel& model, double limit,
                                        const SparseRows& extra_rows) const {
  const double largest = at.largest_weight > 1e-200 ? at.largest_weight : 1.0;
  Factorization f;
  for (const double floor : {0.0, 1e-16, 1e-8, 1.0}) {
    f = factor(at, coef, model, limit, floor * largest, extra_rows);
    if (f.kept == kept_) break;
  }
  return f;
}

void Irls::predict(const Vector& coef, Vector& predictor) const {
  predictor.resize(design_.rows());
  multiply(design_, coef, predictor);
}

bool is_negligible_step(double length, double tol, double unit, double squares,
                        const Factorization& factorization, const Vector& coef) {
  if (length <= tol * unit) return true;
  const double in_predictor = 8 * kEpsilon * factorization.norms.dot(coef.cwiseAbs());
  const double in_score = 8 * kEpsilon * std::sqrt(factorization.amplification() * squares);
  return length <= in_predictor + std::min(in_score, 1e-3 * unit);
}

Vector user_coefficients(const Irls& irls, const Vector& coef) {
  const Scaling& scaling = irls.design().scaling();
  Vector unshifted = coef;
  unshifted[0] -= scaling.offsets().dot(coef);
  Vector user = Vector::Constant(coef.size(), std::numeric_limits<double>::quiet_NaN());
  for (const Index j : irls.kept()) user[j] = unshifted[j] * scaling.scale[j];
  return user;
}

Design dense_design(const Matrix& matrix) {
  constexpr Index kSize = sizeof(double);
  Factor factor;
  factor.values = {reinterpret_cast<const char*>(matrix.data()),
                   Scalar::f64,
                   kSize,
                   matrix.cols(),
                   kSize,
                   kSize * matrix.rows()};
  factor.width = matrix.cols();
  return {{{factor}}, matrix.rows(), {}};
}

}  // namespace hatrix
