// Screening. Several penalties are solved over the columns nearest to entering, and then one pass
// over the whole design checks them all. The path goes on from the first that fails.
#include "hatrix/core/inspect.h"
#include "hatrix/penalized/path.h"
#include "hatrix/penalized/working_set.h"

namespace hatrix {
namespace {

constexpr Index kLongestBatch = 24;
constexpr Index kSpareCandidates = 800;

Vector share_of_rows(const GlmData& data, Codes folds, int fold, bool left_out, Index size) {
  Vector weights = Vector::Zero(size);
  for (Index i = 0; i < std::ssize(data.y); ++i) {
    if ((!folds.empty() && folds[i] == fold) != left_out) continue;
    weights[i] = data.weights.empty() ? 1.0 : data.weights[i];
  }
  return left_out ? weights : weights / weights.sum();
}

Penalty column_penalty(const Columns& columns, const GlmData& data, const Vector& weights,
                       const PenaltyShape& shape) {
  const Moments moments = columns.moments(weights);
  if (!moments.square.allFinite()) throw NonFiniteData();
  const Eigen::Map<const Vector> y(data.y.data(), columns.rows());
  return {shape, moments, std::sqrt(y.cwiseAbs2().dot(weights.head(y.size())))};
}

class ColumnSolver final : public PathSolver {
 public:
  ColumnSolver(Columns& columns, const Family& family, const GlmData& data, Codes folds, int fold,
               const PathOptions& options)
      : columns_(columns),
        weights_(share_of_rows(data, folds, fold, false, columns.padded_rows())),
        other_weights_(share_of_rows(data, folds, fold, true, columns.padded_rows())),
        likelihood_(family, {data.y, as_values(weights_).first(data.y.size()), data.offset}),
        others_(family, {data.y, as_values(other_weights_).first(data.y.size()), data.offset}),
        has_others_(!folds.empty()),
        tol_(options.limits.tol),
        penalty_(column_penalty(columns, data, weights_, options.shape)),
        set_(columns, likelihood_, options.limits),
        coef_(Vector::Zero(columns.cols())),
        nearness_(Vector::Zero(columns.cols())) {}

  std::vector<PathPoint> advance(std::span<const double> penalties) override {
    for (bool widens = false;; widens = true) {
      const ColumnSet candidates = choose(penalty_.at(penalties[0]), widens);
      if (candidates != set_.candidates() || coef_ != set_.coef()) {
        set_.restart(candidates, coef_);
      }
      const Index left = std::ssize(penalties);
      const Index count = has_all() ? 1 : (left < batch_ + batch_ / 3 ? left : batch_);
      std::vector<PathPoint> points = solve_batch(penalties.first(count));
      const Index solved = std::ssize(points);
      // A failed check wastes the solutions after it, which cost more as the model grows.
      const Index longest = (coef_.array() != 0).count() > 100 ? kLongestBatch / 2 : kLongestBatch;
      if (count >= batch_ || solved < count) {
        batch_ = std::clamp<Index>(solved == count ? batch_ + 4 : solved, 2, longest);
      }
      if (solved > 0) return points;
    }
  }

  [[nodiscard]] double largest_penalty() const override { return penalty_.largest(gradient_); }
  [[nodiscard]] bool can_saturate() const override { return true; }

 private:
  [[nodiscard]] bool has_all() const { return std::ssize(set_.candidates()) == columns_.cols(); }

  [[nodiscard]] ColumnSet choose(const Strength& strength, bool widens) const {
    Vector rank = nearness_;
    for (const Index j : widens ? set_.candidates() : ColumnSet()) rank[j] = kInfinity;
    Index required = 0;
    for (Index j = 0; j < rank.size(); ++j) {
      if (coef_[j] != 0 || strength.l1[j] == 0) rank[j] = kInfinity;
      required += static_cast<Index>(rank[j] == kInfinity);
    }
    ColumnSet chosen = column_range(0, rank.size());
    const Index count = std::min(required + required / 2 + kSpareCandidates, rank.size());
    std::ranges::nth_element(chosen, chosen.begin() + count, std::greater(),
                             [&](Index j) { return rank[j]; });
    chosen.resize(count);
    std::ranges::sort(chosen);
    return chosen;
  }

  std::vector<PathPoint> solve_batch(std::span<const double> penalties) {
    std::vector<PathPoint> points;
    Matrix scores(columns_.padded_rows(), has_all() ? 0 : penalties.size());
    for (const double penalty : penalties) {
      const bool converged = set_.solve(penalty_.at(penalty));
      if (!has_all()) scores.col(std::ssize(points)) = set_.state().scores;
      PathPoint& point = points.emplace_back(path_point(set_.coef()));
      point.converged = converged;
      point.deviance = set_.state().deviance;
      if (has_others_) point.held_out = evaluate_loss(others_, set_.state().predictor).deviance;
    }
    const Matrix gradients = has_all() ? Matrix(set_.gradient()) : columns_.correlate_all(scores);

    nearness_.setZero();
    Index solved = std::ssize(points);
    for (Index k = 0; k < std::ssize(points); ++k) {
      const Strength strength = penalty_.at(penalties[k]);
      if (k < solved) {
        coef_.setZero();
        coef_(points[k].support) = points[k].values;
        gradient_ = gradients.col(k);
        points[k].violation = penalty_.shortfall(penalties[k], strength, gradient_, coef_);
        if (is_missing_a_column(strength)) solved = k;
      }
      if (k < solved && k + 1 < std::ssize(points)) continue;
      // After the null fit, columns are ranked by the penalty at which they would enter.
      const double ceiling = penalties[k] == kInfinity ? largest_penalty() : 0.0;
      const Vector l1 = ceiling > 0 ? penalty_.at(ceiling).l1 : strength.l1;
      nearness_ =
          nearness_.cwiseMax(gradients.col(k).cwiseAbs().cwiseQuotient(l1.cwiseMax(1e-300)));
    }
    points.resize(solved);
    return points;
  }

  [[nodiscard]] bool is_missing_a_column(const Strength& strength) const {
    Vector outside = strength.violations(gradient_, coef_);
    outside(set_.candidates()).setZero();
    return outside.maxCoeff() > tol_;
  }

  Columns& columns_;
  Vector weights_;
  Vector other_weights_;
  Likelihood likelihood_;
  Likelihood others_;
  bool has_others_;
  double tol_;
  Penalty penalty_;
  WorkingSet set_;
  Vector coef_;
  Vector gradient_;
  Vector nearness_;
  Index batch_ = kLongestBatch;
};

}  // namespace

LassoPath column_path(Columns& columns, const Family& family, const GlmData& data, Codes folds,
                      int fold, const PathOptions& options) {
  ColumnSolver solver(columns, family, data, folds, fold, options);
  return follow_path(solver, options);
}

}  // namespace hatrix
