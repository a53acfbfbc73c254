#include "hatrix/survival/curves.h"

#include <algorithm>
#include <cmath>

#include "hatrix/core/parallel.h"

namespace hatrix {

void accumulate_curves(Vector& values, Indices starts, Accumulation kind) {
  for (std::size_t k = 0; k + 1 < starts.size(); ++k) {
    for (Index i = starts[k] + 1; i < starts[k + 1]; ++i) {
      const double a = values[i - 1];
      const double b = values[i];
      if (kind != Accumulation::log_sum) {
        values[i] = kind == Accumulation::sum ? a + b : a * b;
      } else if (b == -kInfinity) {
        values[i] = a;
      } else {
        values[i] = std::max(a, b) + std::log1p(std::exp(-std::abs(a - b)));
      }
    }
  }
}

void evaluate_steps(RowValues knots, RowValues values, Indices starts, Codes strata,
                    RowValues times, double first, std::span<double> out) {
  for (std::size_t at = 0; const Index k : strata) {
    const RowValues own = knots.subspan(starts[k], starts[k + 1] - starts[k]);
    for (const double time : times) {
      if (at % 4096 == 0) checkpoint();
      const Index passed = std::ranges::upper_bound(own, time) - own.begin();
      const double value = passed == 0 ? first : values[starts[k] + passed - 1];
      out[at++] = std::isnan(time) ? kMissing : value;
    }
  }
}

}  // namespace hatrix
