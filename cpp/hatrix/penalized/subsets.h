// The best subset of terms of each size, by branch and bound.
#pragma once

#include <cstdint>
#include <vector>

#include "hatrix/core/types.h"

namespace hatrix {

using TermMask = std::uint64_t;

struct SubsetProblem {
  // Of the full fit, over the terms' columns: the inverse Gram matrix, coefficients and RSS.
  Matrix inverse;
  Vector coef;
  double rss = 0.0;
  Indices widths;                   // each term's columns
  Indices costs;                    // what each adds to a subset's size
  std::span<const TermMask> needs;  // the terms that must be there with it
  Index max_terms = 0;
};

// For each size from 0: the best subset known, and its RSS.
struct BestSubsets {
  std::vector<TermMask> subsets;
  Vector rss;
};

// Improves `best` until it is exact for each size that beats all smaller ones.
void search_subsets(const SubsetProblem& problem, BestSubsets& best);

}  // namespace hatrix
