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

// Returns the curve's sampling variance at each place, given its posterior variance there.
//
// The curve at a place is a weighted sum of the y. Each coefficient is a point's weight times the
// posterior covariance between the curve at that point and at the place. One fit gives all of these
// in O(n): if every y is 0, and a 1 is observed at the place with the posterior variance there,
// then each fitted value is its covariance divided by twice that variance.
Vector spline_variances(const Scatter& points, double penalty, const Vector& places,
                        const Vector& posterior);

}  // namespace hatrix
