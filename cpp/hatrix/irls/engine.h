// The pass that every iterative fit repeats: linear predictor, the model's arithmetic on each row,
// score and Gram matrix, fused while a panel is in cache. The engine knows nothing of families or
// losses, and they know nothing of it.
#pragma once

#include <cstdint>
#include <functional>

#include "hatrix/core/design.h"
#include "hatrix/core/factorization.h"

namespace hatrix {

enum class Termination : std::uint8_t { converged, iteration_limit, stalled, boundary, no_start };

// An iteration has converged when its next step is below `tol` standard errors.
struct IterationLimits {
  double tol = 1e-8;
  int max_iter = 200;
};

struct RowTotals {
  double objective = 0.0;  // not finite where the predictor is infeasible
  double squares = 0.0;    // Σ score² / weight: Pearson's statistic
};

// Given the linear predictor of a panel's rows, writes each row's weight and score. The Newton
// step then solves X'WX·step = X'·scores.
using RowModel = std::function<RowTotals(RowRange rows, const double* predictor, double* weights,
                                         double* scores)>;

struct Evaluation {
  RowTotals totals;
  Vector score;
  Matrix gram;
  double largest_weight = 0.0;
  std::uint64_t fingerprint = 0;

  [[nodiscard]] bool feasible() const {
    return std::isfinite(totals.objective) && score.allFinite();
  }
};

// How much a pass computes. Each includes the ones before it.
enum class Depth : std::uint8_t { score, gram, fingerprint };

// Rows that live elsewhere. They answer the engine's passes by merging those of their pieces.
class RemoteRows {
 public:
  RemoteRows() = default;
  RemoteRows(const RemoteRows&) = delete;
  RemoteRows& operator=(const RemoteRows&) = delete;
  virtual ~RemoteRows() = default;

  [[nodiscard]] virtual Index rows() const = 0;
  [[nodiscard]] virtual Evaluation evaluate(const Vector& coef, const RowModel& model,
                                            Depth depth) const = 0;
  [[nodiscard]] virtual Matrix triangle(const Vector& coef, const RowModel& model,
                                        double floor) const = 0;
};

class Irls {
 public:
  // `design` is in working units, and `kept` its independent columns; by default, all of them.
  // With `remote`, it has no rows.
  explicit Irls(Design design, const RemoteRows* remote = nullptr);
  Irls(Design design, std::vector<Index> kept);

  [[nodiscard]] const Design& design() const { return design_; }
  [[nodiscard]] Index rows() const { return remote_ != nullptr ? remote_->rows() : design_.rows(); }
  [[nodiscard]] const std::vector<Index>& kept() const { return kept_; }

  // The first pass over new data, with a model that needs no predictor. It may change the scales,
  // and it decides the rank for good. Throws NonFiniteData.
  std::pair<Evaluation, Factorization> begin(const RowModel& model);

  // With an empty `coef`, the predictor is not computed.
  [[nodiscard]] Evaluation evaluate(const Vector& coef, const RowModel& model, Depth depth) const;

  // Factors the evaluation's Gram matrix over the kept columns. Beyond the amplification `limit` it
  // makes a QR pass instead, with weights raised to at least `floor`. Rank can still be lost.
  [[nodiscard]] Factorization factor(const Evaluation& at, const Vector& coef,
                                     const RowModel& model, double limit, double floor = 0.0) const;

  void predict(const Vector& coef, Vector& predictor) const;

  // The QR pass.
  [[nodiscard]] Matrix triangle(const Vector& coef, const RowModel& model, double floor) const;

 private:
  Design design_;
  std::vector<Index> kept_;
  const RemoteRows* remote_ = nullptr;
};

// A step needs far fewer digits than a covariance: the next step corrects it.
inline constexpr double kStepAmplification = 1e10;

// Whether a step of `length`, in the metric of the Gram matrix, is within `tol` standard errors or
// is only rounding. `unit` is the dispersion's root, and `squares` that of the evaluation.
bool is_negligible_step(double length, double tol, double unit, double squares,
                        const Factorization& factorization, const Vector& coef);

// Working coefficients in the caller's units, NaN where not kept.
Vector user_coefficients(const Irls& irls, const Vector& coef);

// An unscaled design over a matrix that the core itself holds.
Design dense_design(const Matrix& matrix);

}  // namespace hatrix
