#include "hatrix/survival/cox.h"

#include "hatrix/core/algebra.h"
#include "hatrix/resample/models.h"

namespace hatrix {
namespace {

// Some rows of survival data, with their weights multiplied.
struct SurvivalRows {
  SurvivalRows(const SurvivalData& whole, Indices rows, RowValues multipliers)
      : exits(pick(whole.exits, rows)),
        entries(pick(whole.entries, rows)),
        strata(pick(whole.strata, rows)),
        events(pick(whole.events, rows)),
        weights(pick(whole.weights, rows)),
        offset(pick(whole.offset, rows)) {
    weights.resize(rows.size(), 1.0);
    for (std::size_t i = 0; i < multipliers.size(); ++i) weights[i] *= multipliers[i];
    data = {exits, entries, strata, events, weights, offset, whole.efron};
  }

  template <class T>
  static std::vector<T> pick(std::span<const T> values, Indices rows) {
    std::vector<T> picked(values.empty() ? 0 : rows.size());
    for (std::size_t i = 0; i < picked.size(); ++i) picked[i] = values[rows[i]];
    return picked;
  }

  std::vector<std::int32_t> exits, entries, strata;
  std::vector<double> events, weights, offset;
  SurvivalData data;
};

class CoxRefitter final : public Refitter {
 public:
  CoxRefitter(const SurvivalData& data, IterationLimits limits) : whole_(data), limits_(limits) {}

  [[nodiscard]] std::optional<Vector> refit(const ResamplePlan& plan,
                                            const Resample& data) const override {
    // Under Efron's rule, a row drawn twice is two tied events, not one of twice the weight.
    const bool repeats = plan.scheme.kind != SchemeKind::bayesian;
    const auto rows = drawn_rows(data, repeats);
    const SurvivalRows part(whole_, rows, repeats ? RowValues() : data.counts());
    CoxModel model(plan.irls.design().subset(rows), part.data);
    CoxResult fit = fit_cox(model, plan.coef, limits_);
    if (fit.termination != Termination::converged || fit.kept != plan.irls.kept())
      return std::nullopt;
    return std::move(fit.coef);
  }

  [[nodiscard]] ReplicateSandwich sandwich(const ResamplePlan& plan, const Resample& data,
                                           const Vector& coef, bool /*classical*/) const override {
    const SurvivalRows part(whole_, drawn_rows(data, false), data.counts());
    CoxModel model(data.irls().design(), part.data);
    model.move_to(coef);
    Matrix residuals(coef.size(), data.rows());
    model.score_residuals(residuals);
    const Matrix scores = residuals.transpose();
    Vector weights(data.rows());
    for (Index i = 0; i < data.rows(); ++i) weights[i] = part.weights[i] / data.count(i);
    const Matrix half = times(model.derivatives().information, plan.basis);
    return {transpose_times(plan.basis, half),
            replicate_meat(plan, data, dense_design(scores), weights)};
  }

 private:
  static std::vector<Index> drawn_rows(const Resample& data, bool repeats) {
    std::vector<Index> rows;
    for (Index i = 0; i < data.rows(); ++i) {
      rows.insert(rows.end(), repeats ? std::llround(data.count(i)) : 1, data.original_row(i));
    }
    return rows;
  }

  SurvivalData whole_;
  IterationLimits limits_;
};

}  // namespace

std::unique_ptr<Refitter> cox_refitter(const SurvivalData& data, IterationLimits limits) {
  return std::make_unique<CoxRefitter>(data, limits);
}

}  // namespace hatrix
