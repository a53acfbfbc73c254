// Products and eigenvalues of ordinary matrices.
//
// Eigen compiles a matrix product afresh for each type of operand, which takes about a second.
// These functions are compiled once, so use them in place of `*` between two matrices.
#pragma once

#include "hatrix/core/types.h"

namespace hatrix {

// Returns AB.
Matrix times(const MatrixView& a, const MatrixView& b);

// Returns A'B.
Matrix transpose_times(const MatrixView& a, const MatrixView& b);

// The eigenvalues are in increasing order, and column k of `vectors` belongs to `values[k]`.
struct Spectrum {
  Vector values;
  Matrix vectors;
};

// Only the lower triangle of `symmetric` is read.
Spectrum eigendecompose(Matrix symmetric);

}  // namespace hatrix
