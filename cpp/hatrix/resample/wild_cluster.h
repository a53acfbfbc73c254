// The replicates of the wild cluster bootstrap, which need only sums over each cluster.
// python/hatrix/_resample/wild_cluster.py derives the formulas.
#pragma once

#include "hatrix/core/design.h"
#include "hatrix/resample/draws.h"

namespace hatrix {

// Each design has a row for each cluster, and the hypothesis has q equations.
struct WildClusters {
  // One or more sets of whitened scores, side by side. Each set has q columns for the tested
  // directions, and then one for each coefficient.
  Design scores;
  // For each tested direction in turn, a column for each coefficient: how fast the cluster's score
  // in that direction falls as the coefficient rises.
  Design slopes;
  Index equations = 1;
  Scheme scheme;
  // If this is given, nothing is drawn. The digits of a replicate's number choose its multipliers
  // among these values.
  RowValues support;

  [[nodiscard]] Index rank() const { return slopes.cols() / equations; }
  [[nodiscard]] Index sets() const { return scores.cols() / (equations + rank()); }
};

// Both have a column for each replicate.
struct WildSums {
  Matrix changes;  // The change of the estimate, for each set of scores and each tested direction.
  Matrix meats;    // The cross-products of the replicate's own cluster scores, in the same order.
};

WildSums wild_cluster_sums(const WildClusters& clusters, RowRange replicates);

// Returns the largest t ≥ 0 that the test accepts, found by bisection, or infinity. `parts` has a
// row (a, b, c, d, e) for each replicate, whose statistic is (a + b·t) / √(c + 2d·t + e·t²). The
// test accepts if at least `needed` squared statistics reach t², within the relative margin `tie`.
double wild_cluster_limit(const Matrix& parts, Index needed, double tie);

}  // namespace hatrix
