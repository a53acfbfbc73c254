// Hands a fitted linear predictor to Python, as the leading fields of `Solution` in
// hatrix/_inference/solution.py.
#pragma once

#include "bindings/convert.h"
#include "hatrix/linear/least_squares.h"

namespace hatrix::bindings {

// `scaling` may cover a response after the predictors.
inline py::tuple solution_fields(const Vector& coef, const Vector& working_coef,
                                 const Factorization& factorization, const Scaling& scaling,
                                 std::uint64_t fingerprint) {
  const Index predictors = factorization.predictors;
  return py::make_tuple(
      to_numpy(coef), to_numpy(working_coef),
      to_numpy(unscaled_errors(factorization, scaling.scale, scaling.offsets())),
      to_numpy(factorization.basis()), to_numpy(Matrix(factorization.root.leftCols(predictors))),
      to_numpy(factorization.kept), to_numpy(scaling.shift), to_numpy(scaling.scale), fingerprint);
}

Solver to_solver(const std::string& name);

// The solution, its origin, the RSS if it is in range, the solver's name, and the effects.
py::tuple least_squares_fields(const LeastSquaresResult& fit, const Scaling& scaling,
                               std::uint64_t hash);

}  // namespace hatrix::bindings
