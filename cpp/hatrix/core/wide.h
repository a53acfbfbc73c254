// Passes over a design with very many columns. Threads share the columns, and not the rows.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// For each column x, in working units, fills a column of `out` with left'x. If `out` has one more
// row, that gets Σ wᵢxᵢ².
void column_products(const Design& design, const Matrix& left, RowValues weights, MatrixRef out);

Vector first_row(const Design& design);

}  // namespace hatrix
