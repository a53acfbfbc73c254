// A minimum-covariance-determinant estimate of the centre and scatter of some columns.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// The robust distance of a row x is the norm of (x - centre)'·whitener.
struct RobustScatter {
  Vector centre;
  Matrix whitener;
};

// Runs concentration steps on `coverage` rows, starting from those nearest to zero. It then adds
// the rows whose squared distance is at most `cutoff`, and estimates once more. Each estimate is
// scaled so that the median squared distance is `median`. The columns must have a spread near 1.
RobustScatter robust_scatter(const Design& design, Index coverage, double median, double cutoff);

}  // namespace hatrix
