// The cubic smoothing spline, as the mean of an integrated random walk seen with noise.
//
// Two filters run towards each point, and give what all the others say of the curve there. Their
// updates only add positive terms, so knots may coincide, and the penalty may be of any size.
#pragma once

#include "hatrix/smooth/kernel.h"

namespace hatrix {

// A row for each penalty: the weighted sums of squared residuals and of squared leave-one-out
// residuals, and the sum of 1 - leverage.
Matrix spline_scores(const Scatter& points, const Vector& penalties);

// A row for each point, from the other points alone: the curve, its slope, and its posterior
// variance. Points of weight 0 serve as places to predict at.
void spline_without_each(const Scatter& points, double penalty, MatrixRef out);

}  // namespace hatrix
