// Local polynomials of one predictor, over a fixed bandwidth or over nearest neighbours.
#pragma once

#include "hatrix/smooth/along.h"

namespace hatrix {

struct LocalRule {
  Kernel kernel = Kernel::gaussian;
  int degree = 1;  // at most 3. It is lower where a window has too few distinct x
  int derivative = 0;
  double bandwidth = 1.0;  // with neighbours, a multiple of the distance to the last of them
  Index neighbours = 0;
};

// NaN where a window has no data.
void local_polynomial(const Scatter& points, const LocalRule& rule, RowValues places,
                      double tolerance, const Estimates& out);

// The x are distinct. `out.selves` is for places that are among them, and over their weight too.
void gasser_muller(const Scatter& points, Kernel kernel, double bandwidth, RowValues places,
                   double tolerance, const Estimates& out);

}  // namespace hatrix
