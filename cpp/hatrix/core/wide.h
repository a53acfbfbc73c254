// Passes over a design that may have too many columns for one panel. It is cut into tiles of them.
#pragma once

#include <functional>

#include "hatrix/core/design.h"

namespace hatrix {

// Calls `body(first column, tile)` from several threads. `work` is that of the whole loop.
void for_column_tiles(const Design& design, double work,
                      const std::function<void(Index, const Design&)>& body);

// For each column x, in working units, fills a column of `out` with left'x. If `out` has one more
// row, that gets Σ wᵢxᵢ².
void column_products(const Design& design, const MatrixView& left, RowValues weights,
                     MatrixRef out);

Vector first_row(const Design& design);

}  // namespace hatrix
