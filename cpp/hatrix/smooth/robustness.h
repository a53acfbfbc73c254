// Cleveland's robustness weights for loess.
#pragma once

#include "hatrix/smooth/along.h"

namespace hatrix {

// Fits a smoother with the given weights, and evaluates it at its own points.
using WeightedSmoother = std::function<void(RowValues weights, const Estimates& out)>;

// Fits `iterations` times. After each fit, a point's robustness weight is the bisquare of its
// residual over six times the median absolute residual. Returns the last of these weights, and
// stops early if that median is zero.
Vector robustness_weights(const Scatter& points, const WeightedSmoother& smoother,
                          Index iterations);

}  // namespace hatrix
