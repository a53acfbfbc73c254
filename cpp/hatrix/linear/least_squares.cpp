#include "hatrix/linear/least_squares.h"

#include <cmath>
#include <utility>

#include "hatrix/core/inspect.h"

namespace hatrix {
namespace {

constexpr double kForcedCholeskyAmplification = 1e7;
// Refinement costs a pass. It is always made on data this small, where that is microseconds, and
// otherwise once the coefficients or the RSS may have lost this factor to rounding.
constexpr Index kAlwaysRefineCells = 20000;
constexpr double kRefineAmplification = 2e3;
constexpr double kRefineCancellation = 2e4;
constexpr int kMaxRefinements = 6;

// Runs a pass, and again with exact scales if its sums of squares left the safe range.
template <class Pass, class Squares>
Matrix in_range(LeastSquaresPasses& passes, const Pass& pass, const Squares& squares_of) {
  Matrix summary = pass();
  if (in_safe_range(squares_of(summary))) return summary;
  const Vector sampled = passes.scaling().scale;
  passes.rescale();
  if (passes.scaling().scale != sampled) summary = pass();
  if (!summary.allFinite()) throw NonFiniteData();
  return summary;
}

std::pair<Factorization, Solver> factor_design(LeastSquaresPasses& passes, Solver solver) {
  const Index predictors = passes.scaling().shift.size() - 1;
  if (solver != Solver::qr && passes.rows() >= predictors) {
    Matrix gram = in_range(
        passes, [&] { return passes.gram(); },
        [](const Matrix& m) { return Vector(m.diagonal()); });
    const double limit =
        solver == Solver::cholesky ? kForcedCholeskyAmplification : kSafeAmplification;
    if (auto factorization = factor_gram(std::move(gram), predictors, limit)) {
      return {std::move(*factorization), Solver::cholesky};
    }
  }
  Matrix rows = in_range(
      passes, [&] { return passes.reduced_rows(); },
      [](const Matrix& m) { return Vector(m.colwise().squaredNorm()); });
  return {factor_rows(std::move(rows), predictors, passes.scaling().offsets(),
                      passes.storage_rounding()),
          Solver::qr};
}

bool needs_refinement(const LeastSquaresResult& fit, Index rows) {
  const Factorization& f = fit.factorization;
  const double terms = std::pow(f.norms[f.predictors], 2) +
                       fit.working_coef.cwiseProduct(f.norms.head(f.predictors)).squaredNorm();
  return rows * f.predictors <= kAlwaysRefineCells || f.amplification() > kRefineAmplification ||
         terms > kRefineCancellation * fit.working_rss;
}

// Adds a change of the shifted columns' coefficients to those of the unshifted columns.
void add_step(const Vector& step, const Vector& offsets, ExactVector& coef) {
  for (Index j = step.size() - 1; j >= 0; --j) {
    coef[j] += {step[j], 0.0};
    coef[0] += exact_product(-offsets[j], step[j]);
    coef[j] = normalized(coef[j]);
  }
}

// Newton steps with a score that is exact to about 32 digits. Each one shrinks the error by the
// relative error of the factorisation, so the limit is the exact solution of the data as given.
void refine(LeastSquaresPasses& passes, const Vector& offsets, ExactVector& coef,
            LeastSquaresResult& fit) {
  const Factorization& f = fit.factorization;
  const double amplification = f.amplification();
  const double contraction =
      100 * kEpsilon * (fit.solver == Solver::qr ? std::sqrt(amplification) : amplification);
  const double response_squares = std::pow(f.norms[f.predictors], 2);
  while (fit.refinements < kMaxRefinements) {
    ++fit.refinements;
    const ResidualSummary residuals = passes.residuals(coef);
    Vector score(f.predictors);
    for (Index j = 0; j < f.predictors; ++j) {
      Compensated<double> shifted = residuals.score[j];
      shifted += normalized(residuals.score[0]) * -offsets[j];
      score[j] = shifted.value();
    }
    const Vector effects = f.whiten(score);
    const Vector step = f.coefficients(effects);
    if (!step.allFinite()) throw NonFiniteData();
    add_step(step, offsets, coef);
    fit.working_coef += step;
    const double gain = effects.squaredNorm();
    fit.working_rss = std::max(residuals.squares - gain, 0.0);

    // What is left of the error, in the fitted values, against the last place of the response.
    const bool coef_settled = contraction * std::sqrt(gain * amplification) <=
                              1e-3 * kEpsilon * std::sqrt(response_squares);
    const bool exact_fit = residuals.squares <= 1e-50 * response_squares;
    if (exact_fit) fit.working_rss = 0.0;
    if (exact_fit || (coef_settled && gain <= 1e-3 * residuals.squares)) break;
  }
}

}  // namespace

LeastSquaresResult fit_least_squares(LeastSquaresPasses& passes, Solver solver) {
  LeastSquaresResult fit;
  std::tie(fit.factorization, fit.solver) = factor_design(passes, solver);
  const Factorization& f = fit.factorization;
  const Index predictors = f.predictors;
  fit.working_coef = f.coefficients(f.root.col(predictors));
  fit.working_rss = f.remainders[0];

  const Scaling& scaling = passes.scaling();
  const Vector offsets = scaling.offsets();
  ExactVector coef(predictors);
  coef[0].high = offsets[predictors];
  add_step(fit.working_coef, offsets, coef);
  if (needs_refinement(fit, passes.rows())) refine(passes, offsets, coef, fit);
  if (f.rank() == passes.rows()) fit.working_rss = 0.0;

  const double unit = 1.0 / scaling.scale[predictors];
  fit.coef = Vector::Constant(predictors, std::numeric_limits<double>::quiet_NaN());
  for (const Index j : f.kept) fit.coef[j] = coef[j].value() * (scaling.scale[j] * unit);
  return fit;
}

}  // namespace hatrix
