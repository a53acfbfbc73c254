#include <numeric>

#include "hatrix/core/algebra.h"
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

  // Scales the penalty's root by each column's standard deviation, given X'WX. A column that is
  // constant in this replicate keeps a positive penalty, which holds its coefficient at 0.
  void standardize(const Irls& irls, const Matrix& gram, SparseRows& root) const {
    const double total = std::accumulate(weights_.begin(), weights_.end(), 0.0);
    const Vector sums = column_sums(irls, gram);
    for (Index j = irls.design().has_intercept() ? 1 : 0; j < gram.cols(); ++j) {
      const double square = gram(j, j) / total;
      const double variance = square - std::pow(sums[j] / total, 2);
      if (square > 0) root[j].value *= std::sqrt(variance > 1e-13 * square ? variance : square);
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
      : data_(data),
        penalty_(std::move(penalty)),
        zero_(Vector::Zero(penalty_.size())),
        standardizes_(standardizes) {}

  [[nodiscard]] Index least_rows(const ResamplePlan& /*plan*/) const override { return 1; }

  [[nodiscard]] std::optional<Vector> refit(const ResamplePlan& /*plan*/,
                                            const Resample& data) const override {
    const ReplicateSquares squares(data_, data);
    // The penalty also identifies the columns that are aliased without it.
    std::optional<Irls> all_columns;
    if (std::ssize(data.irls().kept()) < penalty_.size()) all_columns.emplace(data.irls().design());
    RowObjective unpenalized(all_columns ? *all_columns : data.irls(), squares.model());
    Evaluation at = unpenalized.evaluate({}, Depth::gram, kInfinity);
    PenalizedObjective objective(unpenalized, penalty_root(squares, data, at.gram));
    // The objective is quadratic, so one Newton step from zero reaches its minimum.
    at = objective.with_penalty(std::move(at), zero_);
    const std::optional<Factorization> f = objective.factor(at, zero_, {});
    if (!f || f->rank() < penalty_.size()) return std::nullopt;
    NewtonStep step = newton_step(*f, at.score, zero_, {});
    // Even with a QR factor, one step has the rounding error of the normal equations. Where that is
    // large, further steps remove it.
    if (f->amplification() > kStepAmplification) {
      prolong(objective, *f, zero_, at.totals.objective, 0.0, step);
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
    Matrix rows = plan.basis;
    for (const auto& entry : penalty_root(squares, data, gram)) rows.row(entry.row) *= entry.value;
    parts.hessian += transpose_times(rows, rows);
    return parts;
  }

 private:
  // The square root of this replicate's penalty matrix, which is diagonal.
  [[nodiscard]] SparseRows penalty_root(const ReplicateSquares& squares, const Resample& data,
                                        const Matrix& gram) const {
    SparseRows root(penalty_.size());
    for (Index j = 0; j < penalty_.size(); ++j) root[j] = {j, j, std::sqrt(penalty_[j])};
    if (standardizes_) squares.standardize(data.irls(), gram, root);
    return root;
  }

  GlmData data_;
  Vector penalty_;
  Vector zero_;
  bool standardizes_;
};

}  // namespace

std::unique_ptr<Refitter> ridge_refitter(const GlmData& data, const Vector& penalty,
                                         bool standardizes) {
  return std::make_unique<RidgeRefitter>(data, penalty, standardizes);
}

}  // namespace hatrix
