#include "hatrix/robust/m_estimate.h"

#include "hatrix/irls/fixed_point.h"

namespace hatrix {

double m_scale(const RobustProblem& problem, const Vector& residuals, const MOptions& options) {
  if (options.rule == ScaleRule::mad) return mad_scale(residuals, options.counts);
  if (options.rule == ScaleRule::fixed) return options.fixed_scale;
  return (options.rule == ScaleRule::s ? s_scale : huber_scale)(residuals, options.counts,
                                                                problem.rank());
}

RobustResult m_estimate(const RobustProblem& problem, const Vector& start,
                        const MOptions& options) {
  double scale = 0.0;
  Vector sizes = Vector::Ones(problem.cols());
  bool has_sizes = false;
  const auto reweight = [&](const Vector& coef) -> std::optional<MapStep> {
    const Vector residuals = problem.residuals(coef);
    if (!residuals.allFinite()) return std::nullopt;
    scale = m_scale(problem, residuals, options);
    if (scale <= options.resolution) {
      scale = 0.0;
      return MapStep{{}, true};
    }
    const auto weights = [&](RowRange rows, double* out) {
      Eigen::Map<Eigen::ArrayXd> u(out, rows.size());
      u = residuals.segment(rows.begin, rows.size()) / scale;
      const auto part = [&](RowValues values) {
        return Eigen::Map<const Eigen::ArrayXd>(&values[rows.begin], rows.size());
      };
      if (options.schweppe) u /= part(options.x_weights);
      options.loss.to_weights(out, rows.size());
      if (!options.schweppe && !options.x_weights.empty()) u *= part(options.x_weights);
      if (!options.counts.empty()) u *= part(options.counts);
    };
    const RobustStep move = problem.reweighted(residuals, weights);
    if (!std::exchange(has_sizes, true)) sizes = move.factorization.norms;
    const double squares = static_cast<double>(problem.rows()) * scale * scale;
    return MapStep{move.step, is_negligible_step(move.length, options.limits.tol, scale, squares,
                                                 move.factorization, coef)};
  };
  // A redescending loss can have several solutions.
  const int plain_steps = options.loss.kind == Loss::Kind::huber ? 1 : 5;
  FixedPoint end = iterate(reweight, start, sizes, plain_steps, options.limits.max_iter);
  return {std::move(end.point), scale, end.iterations, end.termination};
}

}  // namespace hatrix
