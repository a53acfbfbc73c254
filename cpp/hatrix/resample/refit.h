// Replicates that need a refit, one to a thread at a time, warm-started from the full fit.
// A model joins the bootstrap by implementing `Refitter`.
#pragma once

#include <optional>

#include "hatrix/irls/engine.h"
#include "hatrix/resample/draws.h"

namespace hatrix {

// How draws become data. A drawn response is base + carrier·draw; empty spans are 0 and 1.
struct ResamplePlan {
  Irls irls;     // of the full fit
  Vector coef;   // its working coefficients
  Matrix root;   // and the root of its Gram matrix
  Matrix basis;  // which this whitens
  Scheme scheme;
  RowValues base;
  RowValues carrier;
};

// One replicate: the rows that have weight in it, as a view of the design.
class Resample {
 public:
  Resample(const ResamplePlan& plan, Index replicate);

  [[nodiscard]] const Irls& irls() const { return irls_; }
  [[nodiscard]] Index rows() const { return irls_.design().rows(); }
  // How often each row counts; empty for once. They sum to n, unless clusters were drawn.
  [[nodiscard]] RowValues counts() const { return counts_; }
  [[nodiscard]] double count(Index row) const { return counts_.empty() ? 1.0 : counts_[row]; }
  [[nodiscard]] Index original_row(Index row) const { return chosen_.empty() ? row : chosen_[row]; }

  // The replicate's part of values over all rows. Empty stays empty.
  [[nodiscard]] std::vector<double> take(RowValues values) const;
  // The same times the counts, where empty values are ones.
  [[nodiscard]] std::vector<double> counted(RowValues values) const;
  [[nodiscard]] std::vector<double> response(RowValues original) const;

 private:
  Irls irls_;
  std::vector<std::int64_t> chosen_;
  std::vector<double> counts_;
  std::vector<double> response_;
};

// In whitened coordinates.
struct ReplicateSandwich {
  Matrix hessian;
  Matrix meat;
};

class Refitter {
 public:
  Refitter() = default;
  Refitter(const Refitter&) = delete;
  Refitter& operator=(const Refitter&) = delete;
  virtual ~Refitter() = default;

  [[nodiscard]] virtual Index least_rows(const ResamplePlan& plan) const {
    return std::ssize(plan.irls.kept());
  }

  // Working coefficients, or nothing if the replicate has no finite estimate of full rank.
  [[nodiscard]] virtual std::optional<Vector> refit(const ResamplePlan& plan,
                                                    const Resample& data) const = 0;

  [[nodiscard]] virtual ReplicateSandwich sandwich(const ResamplePlan& plan, const Resample& data,
                                                   const Vector& coef, bool classical) const = 0;
};

// For models whose score in row i is a number times xᵢ.
class RowRefitter : public Refitter {
 public:
  [[nodiscard]] ReplicateSandwich sandwich(const ResamplePlan& plan, const Resample& data,
                                           const Vector& coef, bool classical) const override;

  // For one copy of each row at `coef`: the multiple of xᵢ that is its score, and of xᵢxᵢ' that is
  // its curvature.
  virtual void terms(const Resample& data, const Vector& coef, Vector& scores,
                     Vector& curvature) const = 0;
};

// The whitened meat of the scores scoresᵢ·xᵢ, where `design` has the replicate's rows.
Matrix replicate_meat(const ResamplePlan& plan, const Resample& data, const Design& design,
                      const Vector& scores);

// A column for each replicate, NaN where it failed.
Matrix refit_replicates(const ResamplePlan& plan, const Refitter& model, RowRange replicates);

// Replays the draws of replicates whose coefficients are known, for their covariances in whitened
// coordinates, each flattened into a column. They are sandwiches, by the scheme's clusters if it
// has any, and without small-sample factors; or with `classical`, mean squared residuals times the
// inverse Gram matrix.
Matrix replicate_covariances(const ResamplePlan& plan, const Refitter& model, RowRange replicates,
                             const Matrix& coefs, bool classical);

// Whether a replicate with this factorisation has lost a direction that the full fit has: by rank,
// or by separation, under which its information vanishes.
bool has_lost_direction(const ResamplePlan& plan, const Factorization& factorization);

}  // namespace hatrix
