// The one pass behind all leave-one-out measures of a linear fit.
#pragma once

#include <cstdint>

#include "hatrix/core/design.h"

namespace hatrix {

// Writes X·factors to `residuals`, and weightsᵢ·‖xᵢ'basis‖² to `leverage`.
// Returns the design's fingerprint.
std::uint64_t residuals_and_leverage(const Design& design, const Vector& factors,
                                     const Matrix& basis, RowValues weights,
                                     std::span<double> residuals, std::span<double> leverage);

}  // namespace hatrix
