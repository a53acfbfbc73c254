// Passes that look at the data and fit nothing: working units, bad values, and changes.
#pragma once

#include <cstdint>
#include <stdexcept>

#include "hatrix/core/design.h"

namespace hatrix {

class PanelReader;

// Thrown by a fit that meets NaN or an infinity. The caller finds the cell and explains it.
struct NonFiniteData : std::runtime_error {
  NonFiniteData() : std::runtime_error("the data hold a value that is not finite") {}
};

// Chooses shifts and scales from a few evenly spaced rows of an unscaled design. With an intercept,
// the other columns are shifted by their medians: unlike a mean, a median ignores outliers, keeps
// whole numbers exact and leaves dummies sparse. Only columns of extreme size are scaled.
Scaling sample_scaling(const Design& design);

// Whether weighted sums of squares in working units are far from overflow and underflow.
bool in_safe_range(const Vector& squares);

// Keeps the shifts and takes the scales from every row, for when a sample missed a column's size.
// Throws NonFiniteData.
Scaling exact_scaling(const Design& design, RowValues weights);

// Sets `missing[i]` where row i is not finite, and leaves the other entries as they are.
// Returns the first row with an infinity, or -1.
Index find_bad_values(const Design& design, std::span<bool> missing);

// Hashes the packed values and their positions, with the same result on every instruction set.
// A design's fingerprint is the sum over the panels of its `SplitDesign`, so that a fit can take it
// in passing.
std::uint64_t fingerprint(const PanelReader& in);
std::uint64_t fingerprint(const Design& design);

// This hash is a sum over the rows, so it does not depend on their order or on how they are cut
// into chunks. If `screens` is set, it throws NonFiniteData at the first value that is not finite.
std::uint64_t content_hash(const Design& design, bool screens);

}  // namespace hatrix
