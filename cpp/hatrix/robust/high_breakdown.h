// Estimates that survive up to half of the rows being wrong, by a seeded random search.
//
// Each start passes exactly through p random rows, and is improved by two concentration steps,
// which cannot raise the criterion (Rousseeuw and Van Driessen; Salibián-Barrera and Yohai). The
// best go on to convergence. On large data the search runs on a sample, and only the best see every
// row. Last, each rare level is offered a move to the rows of it that the fit rejects.
#pragma once

#include "hatrix/robust/m_estimate.h"

namespace hatrix {

// The criteria are the sum of the h smallest squared residuals (LTS), the h-th smallest absolute
// residual (LMS), and the S-estimate's scale.
enum class Criterion : std::uint8_t { trimmed_squares, median_square, s_scale };

struct SearchOptions {
  Criterion criterion = Criterion::s_scale;
  Index coverage = 0;  // h
  Index starts = 500;
  std::uint64_t seed = 0;
  // One more start is fitted to the rows where these weights are 1. It matters with many columns,
  // where a random start is seldom free of outliers.
  RowValues x_weights;
};

// `base` is any finite fit: it supplies the coefficients that a sample leaves open.
// The result's `scale` is the criterion's value.
RobustResult search_high_breakdown(const RobustProblem& problem, const Vector& base,
                                   const SearchOptions& options);

}  // namespace hatrix
