// What a replicate is: one number for each row, which is either its weight or its new response.
// A draw is a pure function of the scheme and the replicate's number, and streams panel by panel.
#pragma once

#include <vector>

#include "hatrix/core/panel.h"
#include "hatrix/core/random.h"

namespace hatrix {

enum class SchemeKind : std::uint8_t {
  // Weights.
  original,  // all ones
  pairs,
  bayesian,
  block,
  // Multipliers of residuals.
  rademacher,
  mammen,
  webb,
  normal,
  // Values from `pool`: with replacement; shuffled; in the order that the replicate's number
  // spells.
  residual,
  permutation,
  enumeration,
  // A response with the mean in `pool`, and the precision or number of trials in `sizes`.
  binomial,
  poisson,
  negative_binomial,
  gamma,
  inverse_gaussian,
  tweedie,
};

// Borrows its spans.
struct Scheme {
  SchemeKind kind = SchemeKind::original;
  std::uint64_t seed = 0;
  Index rows = 0;
  double parameter = 0.0;  // a block's length, θ, or Tweedie's power
  Codes clusters;          // if given, one number is drawn for each cluster
  Index cluster_count = 0;
  RowValues pool;
  RowValues sizes;
  Indices strata;  // where each run of rows that is shuffled by itself starts, and the last ends

  [[nodiscard]] bool draws_weights() const { return kind <= SchemeKind::block; }
  // Whether each row has a random sign of its own.
  [[nodiscard]] bool draws_signs() const {
    return kind == SchemeKind::rademacher && clusters.empty();
  }
  [[nodiscard]] bool shuffles() const {
    return kind == SchemeKind::permutation || kind == SchemeKind::enumeration;
  }
  // How many numbers a draw in progress holds.
  [[nodiscard]] Index state_size() const;
};

class Draw {
 public:
  explicit Draw(const Scheme& scheme) : scheme_(&scheme), random_(0, 0) {}

  void restart(Index replicate);
  // Writes the next panel's numbers, then zeros up to a multiple of kRowStep. Panels come in order.
  void next(RowRange rows, double* out);
  // In place of `next`, if the scheme draws signs: those of 64 rows. A set bit is minus.
  std::uint64_t next_signs() { return random_.word(); }
  // The whole of a replicate.
  void fill(Index replicate, std::vector<double>& out);

 private:
  void generate(RowRange units, Index total, double* out);
  void count_pairs(Index count, Index units_left, double* out);
  void simulate(RowRange rows, double* out);
  void count_blocks();
  void shuffle(std::uint64_t spelling);

  const Scheme* scheme_;
  Random random_;
  double picks_left_ = 0.0;
  std::vector<double> state_;
  std::vector<std::uint32_t> order_;  // of a shuffle
};

}  // namespace hatrix
