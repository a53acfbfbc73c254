#include "hatrix/resample/refit.h"

#include <numeric>

#include "hatrix/core/algebra.h"
#include "hatrix/core/parallel.h"
#include "hatrix/inference/sandwich.h"

namespace hatrix {
namespace {

double refit_work(const ResamplePlan& plan, RowRange replicates) {
  return 1e3 * static_cast<double>(replicates.size() * plan.irls.design().rows());
}

}  // namespace

Resample::Resample(const ResamplePlan& plan, Index replicate) : irls_(plan.irls) {
  std::vector<double> values;
  Draw(plan.scheme).fill(replicate, values);
  if (!plan.scheme.draws_weights()) {
    for (std::size_t i = 0; i < values.size(); ++i) {
      if (!plan.carrier.empty()) values[i] *= plan.carrier[i];
      if (!plan.base.empty()) values[i] += plan.base[i];
    }
    response_ = std::move(values);
    return;
  }
  if (plan.scheme.kind == SchemeKind::bayesian) {
    const double mean =
        std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
    for (double& value : values) value /= mean;
  }
  chosen_.resize(values.size());
  std::size_t count = 0;
  // This loop has no branch, because the processor could not predict one.
  for (std::size_t i = 0; i < values.size(); ++i) {
    const double value = values[i];
    chosen_[count] = static_cast<Index>(i);
    values[count] = value;
    count += static_cast<std::size_t>(value > 0);
  }
  chosen_.resize(count);
  values.resize(count);
  counts_ = std::move(values);
  irls_ = Irls(plan.irls.design().subset(chosen_), plan.irls.kept());
}

std::vector<double> Resample::take(RowValues values) const {
  std::vector<double> taken(values.empty() ? 0 : rows());
  for (Index i = 0; i < std::ssize(taken); ++i) taken[i] = values[original_row(i)];
  return taken;
}

std::vector<double> Resample::counted(RowValues values) const {
  if (values.empty()) return counts_;
  std::vector<double> taken = take(values);
  for (Index i = 0; i < rows(); ++i) taken[i] *= count(i);
  return taken;
}

std::vector<double> Resample::response(RowValues original) const {
  return response_.empty() ? take(original) : response_;
}

Matrix replicate_meat(const ResamplePlan& plan, const Resample& data, const Design& design,
                      const Vector& scores) {
  const Scheme& scheme = plan.scheme;
  if (scheme.clusters.empty()) {
    return row_meat(design, plan.basis, as_values(scores), {}, data.counts(), 0).meat;
  }
  // A cluster drawn m times counts as m clusters.
  std::vector<std::int32_t> codes(data.rows());
  Vector shares = scores;
  for (Index i = 0; i < data.rows(); ++i) {
    codes[i] = scheme.clusters[data.original_row(i)];
    shares[i] *= std::sqrt(data.count(i));
  }
  const Matrix sums = transpose_times(
      cluster_scores(design, as_values(shares), codes, scheme.cluster_count), plan.basis);
  return transpose_times(sums, sums);
}

ReplicateSandwich RowRefitter::sandwich(const ResamplePlan& plan, const Resample& data,
                                        const Vector& coef, bool classical) const {
  const Design& design = data.irls().design();
  Vector scores;
  Vector curvature;
  terms(data, coef, scores, curvature);
  const double mean_square = classical ? (scores.array().square() / curvature.array()).mean() : 0.0;
  for (Index i = 0; i < data.rows(); ++i) curvature[i] *= data.count(i);
  const Matrix hessian = row_meat(design, plan.basis, {}, {}, as_values(curvature), 0).meat;
  return {hessian,
          classical ? Matrix(mean_square * hessian) : replicate_meat(plan, data, design, scores)};
}

bool has_lost_direction(const ResamplePlan& plan, const Factorization& factorization) {
  // The sum, over whitened directions, of the replicate's variance over the full fit's.
  return factorization.kept != plan.irls.kept() ||
         !(times(plan.root, factorization.basis()).squaredNorm() < 1e8);
}

Matrix refit_replicates(const ResamplePlan& plan, const Refitter& model, RowRange replicates) {
  Matrix coefs = Matrix::Constant(plan.coef.size(), replicates.size(), kMissing);
  parallel_for(replicates.size(), refit_work(plan, replicates), [&](Index k) {
    const Resample data(plan, replicates.begin + k);
    if (data.rows() < model.least_rows(plan)) return;
    if (const auto coef = model.refit(plan, data)) coefs.col(k) = *coef;
  });
  return coefs;
}

Matrix replicate_covariances(const ResamplePlan& plan, const Refitter& model, RowRange replicates,
                             const Matrix& coefs, bool classical) {
  const Index rank = plan.basis.cols();
  Matrix covariances = Matrix::Constant(rank * rank, replicates.size(), kMissing);
  parallel_for(replicates.size(), refit_work(plan, replicates), [&](Index k) {
    if (!coefs.col(k).allFinite()) return;
    const Resample data(plan, replicates.begin + k);
    const ReplicateSandwich parts = model.sandwich(plan, data, coefs.col(k), classical);
    const auto f = factor_gram(parts.hessian, rank, kStepAmplification);
    if (!f) return;
    const Matrix bread = times(f->inverse, Matrix(f->inverse.transpose()));
    const Matrix covariance = times(times(bread, parts.meat), bread);
    covariances.col(k) = covariance.reshaped();
  });
  return covariances;
}

}  // namespace hatrix
