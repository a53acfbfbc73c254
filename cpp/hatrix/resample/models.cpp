#include "hatrix/resample/models.h"

#include <numbers>

#include "hatrix/glm/glm.h"
#include "hatrix/robust/quantile.h"

namespace hatrix {
namespace {

class GlmRefitter final : public RowRefitter {
 public:
  GlmRefitter(const Family& family, const GlmData& data, GlmOptions options)
      : family_(family), data_(data), options_(std::move(options)) {}

  [[nodiscard]] std::optional<Vector> refit(const ResamplePlan& plan,
                                            const Resample& data) const override {
    const auto y = data.response(data_.y);
    const auto weights = data.counted(data_.weights);
    const auto offset = data.take(data_.offset);
    Family family = family_;
    // An infinite θ is no use as a starting value.
    if (family.estimates_theta && family.theta >= kLargestTheta) family.theta = 0.0;
    GlmResult fit = refit_glm(data.irls(), family, {y, weights, offset}, options_, plan.coef);
    if (fit.termination != Termination::converged || has_lost_direction(plan, fit.factorization)) {
      return std::nullopt;
    }
    return std::move(fit.coef);
  }

  void terms(const Resample& data, const Vector& coef, Vector& scores,
             Vector& curvature) const override {
    const auto y = data.response(data_.y);
    const auto weights = data.take(data_.weights);
    const auto offset = data.take(data_.offset);
    const Likelihood likelihood(family_, {y, weights, offset});
    const RowModel model = likelihood.model(Information::expected);
    Vector predictor;
    data.irls().predict(coef, predictor);
    scores.resize(data.rows());
    curvature.resize(data.rows());
    for (Index i = 0; i < data.rows(); i += kPanelRows) {
      model({i, std::min(i + kPanelRows, data.rows())}, &predictor[i], &curvature[i], &scores[i]);
    }
  }

 private:
  Family family_;
  GlmData data_;
  GlmOptions options_;
};

// A replicate as a robust problem. `problem` borrows the vectors that are held here.
struct LocationData {
  LocationData(const RobustProblem& whole, const Resample& data, bool multiply_by_counts)
      : y(data.response(whole.y)),
        multipliers(multiply_by_counts ? data.counted(whole.multipliers)
                                       : data.take(whole.multipliers)),
        problem{data.irls(), y, multipliers} {}

  // Converts scores and curvatures for the rows times their multipliers into those for the plain
  // rows.
  void multiply(Vector& scores, Vector& curvature) const {
    for (Index i = 0; i < std::ssize(multipliers); ++i) {
      scores[i] *= multipliers[i];
      curvature[i] *= multipliers[i] * multipliers[i];
    }
  }

  [[nodiscard]] Factorization factor() const {
    const RowModel model = problem.least_squares();
    return problem.irls.factor(problem.irls.evaluate({}, model, Depth::gram), {}, model,
                               kSafeAmplification);
  }

  std::vector<double> y;
  std::vector<double> multipliers;
  RobustProblem problem;
};

class MRefitter final : public RowRefitter {
 public:
  MRefitter(RobustProblem problem, const MOptions& options, Vector s_coef)
      : whole_(std::move(problem)), options_(options), s_coef_(std::move(s_coef)) {}

  [[nodiscard]] std::optional<Vector> refit(const ResamplePlan& plan,
                                            const Resample& data) const override {
    const LocationData rows(whole_, data, false);
    if (has_lost_direction(plan, rows.factor())) return std::nullopt;
    const auto x_weights = data.take(options_.x_weights);
    MOptions options = options_;
    options.x_weights = x_weights;
    options.counts = data.counts();
    Vector start = plan.coef;
    if (s_coef_.size() > 0) {
      MOptions s_options = options;
      s_options.loss = kBreakdownLoss;
      s_options.rule = ScaleRule::s;
      // The replicate's S-estimate may be at another local minimum, which takes many steps to
      // reach.
      s_options.limits.max_iter = std::max(options.limits.max_iter, 2000);
      RobustResult s = m_estimate(rows.problem, s_coef_, s_options);
      if (s.termination != Termination::converged) return std::nullopt;
      options.fixed_scale = s.scale;
      start = std::move(s.coef);
    }
    RobustResult fit = m_estimate(rows.problem, start, options);
    if (fit.termination != Termination::converged) return std::nullopt;
    return std::move(fit.coef);
  }

  void terms(const Resample& data, const Vector& coef, Vector& scores,
             Vector& curvature) const override {
    const LocationData rows(whole_, data, false);
    const auto x_weights = data.take(options_.x_weights);
    MOptions options = options_;
    options.x_weights = x_weights;
    options.counts = data.counts();
    const Vector residuals = rows.problem.residuals(coef);
    const double scale = m_scale(rows.problem, residuals, options);
    scores.resize(data.rows());
    curvature.resize(data.rows());
    for (Index i = 0; i < data.rows(); ++i) {
      const double v = x_weights.empty() ? 1.0 : x_weights[i];
      const double factor = options.schweppe ? 1.0 : v;
      double u = residuals[i] / (scale * v / factor);
      curvature[i] = factor * options.loss.slope(u);
      options.loss.to_weights(&u, 1);
      scores[i] = factor * u * residuals[i];
    }
    rows.multiply(scores, curvature);
  }

 private:
  RobustProblem whole_;
  MOptions options_;
  Vector s_coef_;
};

class QuantileRefitter final : public RowRefitter {
 public:
  QuantileRefitter(RobustProblem problem, double q, double bandwidth, IterationLimits limits)
      : whole_(std::move(problem)), q_(q), bandwidth_(bandwidth), limits_(limits) {}

  [[nodiscard]] std::optional<Vector> refit(const ResamplePlan& plan,
                                            const Resample& data) const override {
    const LocationData rows(whole_, data, true);
    if (has_lost_direction(plan, rows.factor())) return std::nullopt;
    RobustResult fit = QuantileSolver(rows.problem, plan.basis, limits_).solve(q_, plan.coef, true);
    if (fit.termination != Termination::converged) return std::nullopt;
    return std::move(fit.coef);
  }

  void terms(const Resample& data, const Vector& coef, Vector& scores,
             Vector& curvature) const override {
    const LocationData rows(whole_, data, false);
    const Eigen::ArrayXd u = rows.problem.residuals(coef) / bandwidth_;
    scores = q_ - (u < -1e-9).cast<double>();
    curvature = (-u.square() / 2).exp() / (bandwidth_ * std::sqrt(2 * std::numbers::pi));
    rows.multiply(scores, curvature);
  }

 private:
  RobustProblem whole_;
  double q_;
  double bandwidth_;
  IterationLimits limits_;
};

}  // namespace

std::unique_ptr<Refitter> glm_refitter(const Family& family, const GlmData& data,
                                       const GlmOptions& options) {
  return std::make_unique<GlmRefitter>(family, data, options);
}

std::unique_ptr<Refitter> m_refitter(const RobustProblem& problem, const MOptions& options,
                                     const Vector& s_coef) {
  return std::make_unique<MRefitter>(problem, options, s_coef);
}

std::unique_ptr<Refitter> quantile_refitter(const RobustProblem& problem, double q,
                                            double bandwidth, IterationLimits limits) {
  return std::make_unique<QuantileRefitter>(problem, q, bandwidth, limits);
}

}  // namespace hatrix
