// The pass over the data that every iterative fit repeats. For each panel of rows, while it is in
// cache, the pass computes the linear predictor, the model's weights and scores, and their sums
// X'·scores and X'WX. The engine knows nothing of families or losses, and they know nothing of it.
#pragma once

#include <concepts>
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
  double objective = 0.0;  // It is not finite where the predictor is infeasible.
  double squares = 0.0;    // Σ score² / weight, which is Pearson's statistic.
};

// Identifies a row model, so that the same one can be built for each chunk of streamed data. The
// model defines what the two numbers mean; the engine only hands them on.
struct PassName {
  int kind = 0;
  double setting = 0.0;
};

// A model's arithmetic on each row. Given the linear predictor of a panel's rows, it writes each
// row's weight and score. The Newton step then solves X'WX·step = X'·scores.
class RowModel {
 public:
  // A model without a name can run only on rows that are in memory.
  template <std::invocable<RowRange, const double*, double*, double*> Terms>
  RowModel(Terms terms, std::optional<PassName> name = std::nullopt)
      : terms_(std::move(terms)), name_(name) {}

  RowTotals operator()(RowRange rows, const double* predictor, double* weights,
                       double* scores) const {
    return terms_(rows, predictor, weights, scores);
  }

  // Throws std::invalid_argument if the model has no name.
  [[nodiscard]] PassName name() const;

 private:
  std::function<RowTotals(RowRange, const double*, double*, double*)> terms_;
  std::optional<PassName> name_;
};

struct Evaluation {
  RowTotals totals;
  Vector score;
  Matrix gram;  // X'WX, the information. It is empty if only the score was computed.
  double largest_weight = 0.0;
  std::uint64_t fingerprint = 0;  // A hash of the design, which shows later whether it changed.

  [[nodiscard]] bool feasible() const {
    return std::isfinite(totals.objective) && score.allFinite();
  }
};

// A matrix as the list of its nonzero entries, in the order of their rows.
struct SparseEntry {
  Index row = 0;
  Index col = 0;
  double value = 0.0;
};
using SparseRows = std::vector<SparseEntry>;

// How much a pass computes. Each value includes the ones before it.
enum class Depth : std::uint8_t { score, gram, fingerprint };

// Rows that are not in memory. They answer a pass by running it on each chunk and merging.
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
  // `design` is in working units, which means that its columns are shifted and scaled. `kept` lists
  // the columns that are not aliased, by default all. With `remote`, the design has no rows.
  explicit Irls(Design design, const RemoteRows* remote = nullptr);
  Irls(Design design, std::vector<Index> kept);

  [[nodiscard]] const Design& design() const { return design_; }
  [[nodiscard]] Index rows() const { return remote_ != nullptr ? remote_->rows() : design_.rows(); }
  [[nodiscard]] const std::vector<Index>& kept() const { return kept_; }

  // Makes the first pass over new data, with a model that needs no predictor. It may rescale the
  // columns, and it decides which are aliased for the rest of the fit. Throws NonFiniteData.
  std::pair<Evaluation, Factorization> begin(const RowModel& model);

  // An empty `coef` stands for zeros, and saves computing the predictor.
  [[nodiscard]] Evaluation evaluate(const Vector& coef, const RowModel& model, Depth depth) const;

  // Factors the evaluation's Gram matrix over the kept columns by Cholesky's method. If that would
  // amplify rounding by more than `limit`, it factors the weighted rows by QR instead, with the
  // weights raised to at least `floor` and with `extra_rows` appended. More columns may then turn
  // out to be aliased.
  [[nodiscard]] Factorization factor(const Evaluation& at, const Vector& coef,
                                     const RowModel& model, double limit, double floor = 0.0,
                                     const SparseRows& extra_rows = {}) const;

  // The same for weights that may have vanished, as they do under separation. The smallest weights
  // are raised as far as is needed to keep every column.
  [[nodiscard]] Factorization factor_at_full_rank(const Evaluation& at, const Vector& coef,
                                                  const RowModel& model, double limit,
                                                  const SparseRows& extra_rows = {}) const;

  void predict(const Vector& coef, Vector& predictor) const;

  // The triangular factor R in the QR decomposition of √W·X, with weights of at least `floor`.
  [[nodiscard]] Matrix triangle(const Vector& coef, const RowModel& model, double floor) const;

 private:
  Design design_;
  std::vector<Index> kept_;
  const RemoteRows* remote_ = nullptr;
};

// The amplification of rounding that is allowed in a step. It is far larger than for a covariance,
// because the next step corrects the error.
inline constexpr double kStepAmplification = 1e10;

// Whether a step of `length`, in the metric of the Gram matrix, is within `tol` standard errors or
// could be rounding error. `unit` is the square root of the dispersion, and `squares` is Pearson's
// statistic.
bool is_negligible_step(double length, double tol, double unit, double squares,
                        const Factorization& factorization, const Vector& coef);

// Converts coefficients from working units to those of the data. Aliased ones become NaN.
Vector user_coefficients(const Irls& irls, const Vector& coef);

}  // namespace hatrix
