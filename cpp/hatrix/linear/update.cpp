#include "hatrix/linear/update.h"

#include <cmath>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

// By how much an update may change the information in one direction, or shrink the RSS.
constexpr double kLargestUpdate = 1e4;

}  // namespace

bool update_fit(UpdatableFit& fit, const MatrixView& rows, double sign) {
  const Index p = fit.coef.size();
  const double first_rss = fit.rss;
  double shrinkage = 1.0;
  Vector z(p);
  Vector own(p);
  Vector shared(p);
  Vector partial(p);
  for (Index k = 0; k < rows.cols(); ++k) {
    checkpoint();
    const auto x = rows.col(k).head(p);
    for (Index j = 0; j < p; ++j) z[j] = fit.basis.col(j).head(j + 1).dot(x.head(j + 1));
    const double residual = rows(p, k) - x.dot(fit.coef);

    // I ± zz' = U'U, where U has `own` on its diagonal and shared[i]·z[j] above it.
    double total = 1.0;
    for (Index j = 0; j < p; ++j) {
      const double before = std::exchange(total, total + sign * z[j] * z[j]);
      if (!(total > 1 / kLargestUpdate && total < kLargestUpdate)) return false;
      own[j] = std::sqrt(total / before);
      shared[j] = sign * z[j] / std::sqrt(total * before);
    }
    // Only rows of high leverage count: the others shrink different directions, a little each.
    if (total < 0.5) shrinkage *= total;

    partial.setZero();
    for (Index j = 0; j < p; ++j) {
      double below = 0.0;
      for (Index i = j; i >= 0; --i) {
        const double in_root = fit.root(i, j);
        fit.root(i, j) = own[i] * in_root + shared[i] * below;
        below += z[i] * in_root;
        const double in_basis = fit.basis(i, j);
        fit.basis(i, j) = in_basis / own[j] - shared[j] * partial[i];
        partial[i] += z[j] * in_basis;
      }
    }
    fit.coef += (sign * residual / total) * partial;
    fit.rss += sign * residual * residual / total;
  }
  return shrinkage > 1 / kLargestUpdate && fit.rss * shrinkage >= first_rss / kLargestUpdate;
}

}  // namespace hatrix
