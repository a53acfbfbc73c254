// Operations on the curves of many strata, which lie one after another in a single array.
// The curve of stratum k has the entries from starts[k] up to starts[k + 1].
#pragma once

#include "hatrix/core/types.h"

namespace hatrix {

// `log_sum` adds numbers that are given, and returned, as their logarithms.
enum class Accumulation : std::uint8_t { sum, product, log_sum };

// Replaces the values of each stratum by their running totals.
void accumulate_curves(Vector& values, Indices starts, Accumulation kind);

// Evaluates the right-continuous step functions of the given strata, which equal `first` before
// their first knot. `out` gets all the times of one stratum, and then those of the next.
void evaluate_steps(RowValues knots, RowValues values, Indices starts, Codes strata,
                    RowValues times, double first, std::span<double> out);

}  // namespace hatrix
