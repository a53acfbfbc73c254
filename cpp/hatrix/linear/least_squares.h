// Weighted least squares: the Gram matrix where that is safe, QR where it is not, and then
// refinement against the data as given, wherever rounding could show.
#pragma once

#include <cstdint>

#include "hatrix/core/factorization.h"
#include "hatrix/linear/passes.h"

namespace hatrix {

enum class Solver : std::uint8_t { automatic, cholesky, qr };

struct LeastSquaresResult {
  Factorization factorization;  // of [X, y] in working units
  Vector coef;                  // in the caller's units; NaN where aliased
  Vector working_coef;          // in working units, of X and of y
  double working_rss = 0.0;
  Solver solver = Solver::cholesky;  // the one that produced the factorisation
  int refinements = 0;
};

// `Solver::cholesky` keeps to the Gram matrix for as long as it leaves 8 digits in the covariance.
// Needs at least one row and one predictor. Throws NonFiniteData.
LeastSquaresResult fit_least_squares(LeastSquaresPasses& passes, Solver solver);

}  // namespace hatrix
