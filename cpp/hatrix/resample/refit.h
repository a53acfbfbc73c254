// Replicates that need a refit. Each runs on one thread, and starts from the full fit's estimate. A
// model joins the bootstrap by implementing `Refitter`.
#pragma once

#include <optional>

#include "hatrix/irls/engine.h"
#include "hatrix/resample/draws.h"

namespace hatrix {

// The full fit, and how draws become data. A drawn response is base + carrier·draw, where an empty
// `base` means zeros and an empty `carrier` means ones.
struct ResamplePlan {
  Irls irls;     // The design of the full fit, with its aliased columns.
  Vector coef;   // Its coefficients, for the shifted and scaled columns.
  Matrix root;   // Its Gram matrix is root'·root.
  Matrix basis;  // In whitened coordinates, X·basis, that Gram matrix is the identity.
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
  // How often each row counts; empty means once. The sum is n, unless clusters were drawn.
  [[nodiscard]] RowValues counts() const { return counts_; }
  [[nodiscard]] double count(Index row) const { return counts_.empty() ? 1.0 : counts_[row]; }
  [[nodiscard]] Index original_row(Index row) const { return chosen_.empty() ? row : chosen_[row]; }

  // Selects the replicate's rows from values for all the rows. Empty values stay empty.
  [[nodiscard]] std::vector<double> take(RowValues values) const;
  // Does the same and multiplies by the counts. Here empty values mean all ones.
  [[nodiscard]] std::vector<double> counted(RowValues values) const;
  [[nodiscard]] std::vector<double> response(RowValues original) const;

 private:
  Irls irls_;
  std::vector<Index> chosen_;
  std::vector<double> counts_;
  std::vector<double> response_;
};

// The parts of a replicate's sandwich covariance, in the full fit's whitened coordinates.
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

// A refitter for models whose score in row i is a number times xᵢ.
class RowRefitter : public Refitter {
 public:
  [[nodiscard]] ReplicateSandwich sandwich(const ResamplePlan& plan, const Resample& data,
                                           const Vector& coef, bool classical) const override;

  // Computes, for each row counted once, the multiple of xᵢ that is its score at `coef` and the
  // multiple of xᵢxᵢ' that is its information.
  virtual void terms(const Resample& data, const Vector& coef, Vector& scores,
                     Vector& curvature) const = 0;
};

// The sandwich's meat in whitened coordinates, where row i has the score scoresᵢ·xᵢ and `design`
// has the replicate's rows.
Matrix replicate_meat(const ResamplePlan& plan, const Resample& data, const Design& design,
                      const Vector& scores);

// Returns a column of coefficients for each replicate, which is NaN if the refit failed.
Matrix refit_replicates(const ResamplePlan& plan, const Refitter& model, RowRange replicates);

// Replays the draws of replicates whose coefficients are known, for their covariances in whitened
// coordinates, each flattened into a column. They are sandwiches, by the scheme's clusters if it
// has any, and without small-sample factors; or with `classical`, mean squared residuals times the
// inverse Gram matrix.
Matrix replicate_covariances(const ResamplePlan& plan, const Refitter& model, RowRange replicates,
                             const Matrix& coefs, bool classical);

// Whether a replicate fails to identify some combination of coefficients that the full fit does,
// either because its rank is lower or because separation has made its information vanish.
bool has_lost_direction(const ResamplePlan& plan, const Factorization& factorization);

}  // namespace hatrix
