// A replicate is one random number for each row, which is either its weight or its new response. It
// depends only on the scheme and the replicate's number, and is generated a panel at a time.
#pragma once

#include <vector>

#include "hatrix/core/panel.h"
#include "hatrix/core/random.h"

namespace hatrix {

enum class SchemeKind : std::uint8_t {
  // These schemes draw weights.
  original,  // Every weight is 1.
  pairs,
  bayesian,
  block,
  // These draw multipliers of the residuals.
  rademacher,
  mammen,
  webb,
  normal,
  // These take values from `pool`: with replacement, in random order, or in the permutation that
  // has the replicate's number.
  residual,
  permutation,
  enumeration,
  // These simulate a response with its mean in `pool` and its precision or trials in `sizes`.
  binomial,
  poisson,
  negative_binomial,
  gamma,
  inverse_gaussian,
  tweedie,
};

// Describes how replicates are drawn. It borrows its arrays.
struct Scheme {
  SchemeKind kind = SchemeKind::original;
  std::uint64_t seed = 0;
  Index rows = 0;
  double parameter = 0.0;  // The block length, θ or Tweedie's power, according to `kind`.
  Codes clusters;          // If given, one number is drawn for each cluster.
  Index cluster_count = 0;
  RowValues pool;
  RowValues sizes;
  // Rows are permuted within strata. This holds each stratum's first row, and then the total number
  // of rows.
  Indices strata;

  [[nodiscard]] bool draws_weights() const { return kind <= SchemeKind::block; }
  // Whether each row has a random sign of its own.
  [[nodiscard]] bool draws_signs() const {
    return kind == SchemeKind::rademacher && clusters.empty();
  }
  [[nodiscard]] bool shuffles() const {
    return kind == SchemeKind::permutation || kind == SchemeKind::enumeration;
  }
  // The memory that a draw needs while it is in progress, counted in doubles.
  [[nodiscard]] Index state_size() const;
};

class Draw {
 public:
  explicit Draw(const Scheme& scheme) : scheme_(&scheme), random_(0, 0) {}

  void restart(Index replicate);
  // Writes the next panel's numbers, then zeros up to a multiple of kRowStep. Panels come in order.
  void next(RowRange rows, double* out);
  // If the scheme draws signs, this may replace `next`. It returns those of the next 64 rows, with
  // a set bit for minus.
  std::uint64_t next_signs() { return random_.word(); }
  // Draws all the rows of one replicate.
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
  std::vector<std::uint32_t> order_;  // The permutation, if the scheme draws one.
};

}  // namespace hatrix
