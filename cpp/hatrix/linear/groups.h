// The Gram matrices of a few groups of rows, such as folds, from one pass over the data.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// Every code is in [0, count). With no codes there is one group.
std::vector<Matrix> group_grams(const Design& design, RowValues weights, Codes codes, Index count);

}  // namespace hatrix
