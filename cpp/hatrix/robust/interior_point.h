// Quantile regression as a linear programme, by Mehrotra's primal-dual interior-point method.
//
// The dual is: maximise y'a subject to X'a = (1 - q)·X'1 and 0 ≤ a ≤ 1. Its multipliers are the
// coefficients, and each step is a weighted least-squares fit. Memory is a few vectors of length n.
#pragma once

#include "hatrix/robust/m_estimate.h"

namespace hatrix {

// Stops when the duality gap is below `limits.tol` times the size of one typical residual.
RobustResult interior_point(const RobustProblem& problem, double q, const Vector& start,
                            IterationLimits limits);

// Moves a nearly optimal fit to pass exactly through the rows nearest to it, if that is no worse.
void move_to_vertex(const RobustProblem& problem, double q, Vector& coef);

}  // namespace hatrix
