// Hands a fitted linear predictor to Python, as a `Solved` record.
#pragma once

#include "bindings/convert.h"
#include "hatrix/linear/least_squares.h"

namespace hatrix::bindings {

// `scaling` may cover a response after the predictors.
py::object solved_record(const Vector& coef, const Vector& working_coef,
                         const Factorization& factorization, const Scaling& scaling,
                         std::uint64_t fingerprint);

Solver to_solver(const std::string& name);

py::object least_squares_record(const LeastSquaresResult& fit, const Scaling& scaling,
                                std::uint64_t hash);

}  // namespace hatrix::bindings
