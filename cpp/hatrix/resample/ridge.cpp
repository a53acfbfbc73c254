#include "hatrix/core/products.h"
#include "hatrix/resample/models.h"

namespace hatrix {
namespace {

class RidgeRefitter final : public RowRefitter {
 public:
  RidgeRefitter(const GlmData& data, Vector penalty, bool standardizes)
      : data_(data), penalty_(std::move(penalty)), standardizes_(standardizes) {}

  [[nodiscard]] Index least_rows(const ResamplePlan& /*plan*/) const override { return 1; }

  [[nodiscard]] std::optional<Vector> refit(const ResamplePlan& /*plan*/,
                                            const Resample& data) const override {
    auto [at, diagonal] = equations(data);
    at.gram.diagonal() += diagonal;
    const auto f = factor_gram(at.gram, at.gram.cols(), kStepAmplification);
    if (!f) return std::nullopt;
    return f->coefficients(f->whiten(at.score));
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
    const Matrix weighted = equations(data).second.asDiagonal() * plan.basis;
    parts.hessian += plan.basis.transpose() * weighted;
    return parts;
  }

 private:
  // X'WX and X'Wy, and what the penalty adds to the diagonal.
  [[nodiscard]] std::pair<Evaluation, Vector> equations(const Resample& data) const {
    const auto y = data.response(data_.y);
    const auto weights = data.counted(data_.weights);
    const auto weight = [&](Index i) { return weights.empty() ? 1.0 : weights[i]; };
    const auto pass = [&](bool of_ones, Depth depth) {
      const auto model = [&](RowRange rows, const double*, double* curvature, double* scores) {
        RowTotals totals;
        for (Index i = rows.begin; i < rows.end; ++i) {
          totals.objective += curvature[i - rows.begin] = weight(i);
          scores[i - rows.begin] = weight(i) * (of_ones ? 1.0 : y[i]);
        }
        return totals;
      };
      return data.irls().evaluate({}, model, depth);
    };
    Evaluation at = pass(false, Depth::gram);
    const Design& design = data.irls().design();
    const double total = at.totals.objective;
    const Vector sums = design.has_intercept() ? Vector(at.gram.col(0) / design.scaling().scale[0])
                                               : pass(true, Depth::score).score;
    Vector diagonal = penalty_;
    for (Index j = design.has_intercept() ? 1 : 0; j < diagonal.size(); ++j) {
      const double square = at.gram(j, j) / total;
      const double variance = square - std::pow(sums[j] / total, 2);
      // A column that is constant in this replicate gets a coefficient of 0, at any penalty.
      const bool is_constant = !(variance > 1e-13 * square);
      if (standardizes_) diagonal[j] *= is_constant ? (square > 0 ? square : 1.0) : variance;
    }
    return {std::move(at), diagonal};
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
