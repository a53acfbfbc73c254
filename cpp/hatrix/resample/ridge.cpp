#include "hatrix/irls/newton.h"
#include "hatrix/irls/penalized.h"
#include "hatrix/resample/models.h"

namespace hatrix {
namespace {

// The weighted sum of squared residuals in one replicate.
class ReplicateSquares {
 public:
  ReplicateSquares(const GlmData& whole, const Resample& data)
      : y_(data.response(whole.y)), weights_(data.counts()) {
    if (whole.weights.empty() && !weights_.empty()) return;
    own_weights_ = data.counted(whole.weights);
    own_weights_.resize(y_.size(), 1.0);
    weights_ = own_weights_;
  }

  [[nodiscard]] RowModel model() const {
    return [this](RowRange rows, const double* predictor, double* weights, double* scores) {
      using View = Eigen::Map<const Vector>;
      const View prior(&weights_[rows.begin], rows.size());
      const auto residuals = View(&y_[rows.begin], rows.size()) - View(predictor, rows.size());
      Eigen::Map<Vector>(weights, rows.size()) = prior;
      Eigen::Map<Vector>(scores, rows.size()) = prior.cwiseProduct(residuals);
      const double squares = residuals.dot(View(scores, rows.size()));
      return RowTotals{squares, squares};
    };
  }

  // Multiplies each column's penalty by its weighted variance, given X'WX. A column that is
  // constant in this replicate keeps a positive penalty, which holds its coefficient at 0.
  void standardize(const Irls& irls, const Matrix& gram, Vector& penalty) const {
    const double total = Eigen::Map<const Vector>(weights_.data(), std::ssize(weights_)).sum();
    const Vector sums = column_sums(irls, gram);
    for (Index j = irls.design().has_intercept() ? 1 : 0; j < penalty.size(); ++j) {
      const double square = gram(j, j) / total;
      const double variance = square - std::pow(sums[j] / total, 2);
      if (square > 0) penalty[j] *= variance > 1e-13 * square ? variance : square;
    }
  }

 private:
  [[nodiscard]] Vector column_sums(const Irls& irls, const Matrix& gram) const {
    if (irls.design().has_intercept()) return gram.col(0) / irls.design().scaling().scale[0];
    const auto weigh = [this](RowRange rows, const double*, double* weights, double* scores) {
      std::copy_n(&weights_[rows.begin], rows.size(), weights);
      std::copy_n(&weights_[rows.begin], rows.size(), scores);
      return RowTotals{};
    };
    return irls.evaluate({}, weigh, Depth::score).score;
  }

  std::vector<double> y_;
  RowValues weights_;
  std::vector<double> own_weights_;
};

class RidgeRefitter final : public RowRefitter {
 public:
  RidgeRefitter(const GlmData& data, Vector penalty, bool standardizes)
      : data_(data), penalty_(std::move(penalty)), standardizes_(standardizes) {}

  [[nodiscard]] Index least_rows(const ResamplePlan& /*plan*/) const override { return 1; }

  [[nodiscard]] std::optional<Vector> refit(const ResamplePlan& /*plan*/,
                                            const Resample& data) const override {
    const ReplicateSquares squares(data_, data);
    // The penalty also identifies the columns that are aliased without it.
    std::optional<Irls> all_columns;
    if (std::ssize(data.irls().kept()) < penalty_.size()) all_columns.emplace(data.irls().design());
    RowObjective unpenalized(all_columns ? *all_columns : data.irls(), squares.model());
    Evaluation at = unpenalized.evaluate({}, Depth::gram, kInfinity);
    const Vector penalty = diagonal(squares, data, at.gram);
    SparseRows root(penalty.size());
    for (Index j = 0; j < penalty.size(); ++j) root[j] = {j, j, std::sqrt(penalty[j])};
    PenalizedObjective objective(unpenalized, std::move(root));
    // The objective is quadratic, so one Newton step from zero reaches its minimum.
    const Vector zero = Vector::Zero(penalty_.size());
    at = objective.with_penalty(std::move(at), zero);
    const std::optional<Factorization> f = objective.factor(at, zero, {});
    if (!f || f->rank() < zero.size()) return std::nullopt;
    NewtonStep step = newton_step(*f, at.score, zero, {});
    // Even with a QR factor, one step has the rounding error of the normal equations. Where that is
    // large, further steps remove it.
    if (f->amplification() > kStepAmplification) {
      prolong(objective, *f, zero, at.totals.objective, 0.0, step);
    }
    return std::move(step.change);
  }

  void terms(const Resample& data, const Vector& coef, Vector& scores,
             Vector& curvature) const override {
    const auto y = data.response(data_.y);
    data.irls().predict(coef, scores);
    curvature.resize(data.rows());
    for (Index i = 0; i < data.rows(); ++i) {
      curvature[i] = data_.weights.empty() ? 1.0 : data_.weights[data.original_row(i)];
      scores[i] = curvature[i] * (y[i] - scores[i]);
    }
  }

  [[nodiscard]] ReplicateSandwich sandwich(const ResamplePlan& plan, const Resample& data,
                                           const Vector& coef, bool classical) const override {
    ReplicateSandwich parts = RowRefitter::sandwich(plan, data, coef, classical);
    const ReplicateSquares squares(data_, data);
    const Matrix gram = data.irls().evaluate({}, squares.model(), Depth::gram).gram;
    const Matrix weighted = diagonal(squares, data, gram).asDiagonal() * plan.basis;
    parts.hessian += plan.basis.transpose() * weighted;
    return parts;
  }

 private:
  // The diagonal of the penalty matrix in this replicate.
  [[nodiscard]] Vector diagonal(const ReplicateSquares& squares, const Resample& data,
                                const Matrix& gram) const {
    Vector result = penalty_;
    if (standardizes_) squares.standardize(data.irls(), gram, result);
    return result;
  }

  GlmData data_;
  Vector penalty_;
  bool standardizes_;
};

}  // namespace

std::unique_ptr<Refitter> ridge_refitter(const GlmData& data, const Vector& penalty,
                                         bool standardizes) {
  return std::make_unique<RidgeRefitter>(data, penalty, standardizes);
}

}  // namespace hatrix
