#include "hatrix/many/models.h"

#include "hatrix/core/algebra.h"
#include "hatrix/core/inspect.h"
#include "hatrix/glm/glm.h"
#include "hatrix/linear/least_squares.h"

namespace hatrix {
namespace {

std::vector<double> values_at(RowValues values, Indices rows) {
  std::vector<double> taken(values.empty() ? 0 : rows.size());
  for (std::size_t i = 0; i < taken.size(); ++i) taken[i] = values[rows[i]];
  return taken;
}

void fit_linear_model(const Design& design, RowValues weights, Index place, ManyEstimates& out) {
  DesignPasses passes(design, weights);
  const LeastSquaresResult fit = fit_least_squares(passes, Solver::automatic);
  if (fit.factorization.rank() < design.cols() - 1) {
    out.fail(place, Status::collinear, design.rows());
    return;
  }
  const Scaling& units = passes.scaling();
  const double rss = fit.working_rss / std::pow(units.scale[design.cols() - 1], 2);
  if (fit.working_rss > 0 && !(rss > 1e-300 && rss < 1e300)) {
    out.fail(place, Status::out_of_range, design.rows());
    return;
  }
  out.set(place, fit.coef, unscaled_errors(fit.factorization, units.scale, units.offsets()),
          design.rows(), rss, rss);
}

Status glm_status(const Irls& irls, const GlmResult& fit, const Likelihood& likelihood) {
  if (std::ssize(irls.kept()) < irls.design().cols()) return Status::collinear;
  if (fit.termination == Termination::no_start) return Status::not_converged;
  const bool converged = fit.termination == Termination::converged;
  if (!converged || fit.iterations >= 8) {
    const Matrix basis = fit.factorization.basis();
    const Matrix start = irls.evaluate({}, likelihood.start_near_data(), Depth::gram).gram;
    if (!(times(start, basis).cwiseProduct(basis).sum() < kSeparatedVariance))
      return Status::separated;
  }
  return converged ? Status::ok : Status::not_converged;
}

}  // namespace

void ManyEstimates::fail(Index model, Status status, Index rows) {
  coef.col(model).fill(kMissing);
  errors.col(model).fill(kMissing);
  facts.col(model) << static_cast<double>(status), static_cast<double>(rows), kMissing, kMissing;
}

void ManyEstimates::set(Index model, const Vector& all_coef, const Vector& all_errors, Index rows,
                        double deviance, double pearson) {
  coef.col(model) = all_coef.tail(coef.rows());
  errors.col(model) = all_errors.tail(coef.rows());
  facts.col(model) << 0.0, static_cast<double>(rows), deviance, pearson;
}

void fit_one(const Design& design, Indices rows, const ManyModel& model, const Vector& start,
             Index place, ManyEstimates& out) {
  if (design.rows() < design.cols() + (model.family ? 1 : 0)) {
    out.fail(place, Status::too_few_rows, design.rows());
    return;
  }
  const auto weights = values_at(model.data.weights, rows);
  if (!model.family) {
    fit_linear_model(design, weights, place, out);
    return;
  }
  const auto y = values_at(model.data.y, rows);
  const auto offset = values_at(model.data.offset, rows);
  const GlmData data{y, weights, offset};
  Irls irls(design.scaled(sample_scaling(design)));
  const GlmResult fit = fit_glm(irls, *model.family, data, model.options, start);
  Family family = *model.family;
  if (fit.termination != Termination::no_start) family.theta = fit.theta.value;
  if (const Status status = glm_status(irls, fit, {family, data}); status != Status::ok) {
    out.fail(place, status, design.rows());
    return;
  }
  const Scaling& units = irls.design().scaling();
  out.set(place, user_coefficients(irls, fit.coef),
          unscaled_errors(fit.factorization, units.scale, units.offsets()), design.rows(),
          fit.deviance, fit.pearson);
}

}  // namespace hatrix
