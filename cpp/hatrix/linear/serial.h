// Differences between neighbouring rows: all that AR(1) errors and the Durbin–Watson test need.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// Of Z = √W·X·basis, with D the matrix that takes first differences.
struct Differences {
  Matrix gram;     // (DZ)'(DZ)
  Vector squares;  // of each column of DDZ
};

Differences differences(const Design& design, const Matrix& basis, RowValues weights);

}  // namespace hatrix
