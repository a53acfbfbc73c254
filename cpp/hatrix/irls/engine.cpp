#include "hatrix/irls/engine.h"

#include <numeric>
#include <stdexcept>

#include "hatrix/core/inspect.h"
#include "hatrix/core/operations.h"
#include "hatrix/core/products.h"
#include "hatrix/core/tsqr.h"

namespace hatrix {
namespace {

// The model's weights and scores for one panel, padded with zeros.
struct PanelTerms {
  PanelColumn predictor{};
  PanelColumn weights;
  PanelColumn scores;

  RowTotals compute(const PanelReader& in, const RowModel& model) {
    const Panel& panel = in.panel();
    const RowTotals totals = model({in.first(), in.first() + panel.rows()}, predictor.data(),
                                   weights.data(), scores.data());
    std::fill(weights.data() + panel.rows(), weights.data() + panel.padded_rows(), 0.0);
    std::fill(scores.data() + panel.rows(), scores.data() + panel.padded_rows(), 0.0);
    return totals;
  }
};

struct PassSummary {
  Evaluation sums;
  DesignScore score;
  std::optional<DesignGram> gram;

  void merge(const PassSummary& other) {
    add(other.sums.totals, other.sums.largest_weight, other.sums.fingerprint);
    score.merge(other.score);
    if (gram && other.gram) gram->merge(*other.gram);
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
  const SplitDesign split(design_);
  const LinearPredictor predictor(split, coef);
  const bool with_gram = depth >= Depth::gram;
  const Chunks chunks = with_gram ? DesignGram::chunks(split) : Chunks::linear(split);
  PassSummary total = chunks.reduce([&](RowRange range) {
    PassSummary part{{}, DesignScore(split), {}};
    if (with_gram) part.gram.emplace(split);
    PanelTerms terms;
    for (PanelReader in(split, range); in.next();) {
      predictor.apply(in, terms.predictor.data());
      const RowTotals totals = terms.compute(in, model);
      part.add(totals, Eigen::Map<Vector>(terms.weights.data(), in.panel().rows()).maxCoeff(),
               depth == Depth::fingerprint ? fingerprint(in) : 0);
      part.score.add(in, terms.scores.data());
      if (part.gram) part.gram->add(in, terms.weights.data());
    }
    return part;
  });
  total.sums.score = total.score.vector();
  if (total.gram) total.sums.gram = total.gram->matrix();
  return std::move(total.sums);
}

Matrix Irls::triangle(const Vector& coef, const RowModel& model, double floor) const {
  if (remote_ != nullptr) return remote_->triangle(coef, model, floor);
  const Triangle total = Chunks::quadratic(design_).reduce([&](RowRange range) {
    Triangle part(design_.cols());
    PanelTerms terms;
    for (PanelReader in(design_, range); in.next();) {
      if (coef.size() > 0) combine_columns(in.panel(), coef.data(), terms.predictor.data());
      terms.compute(in, model);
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

}  // namespace hatrix
