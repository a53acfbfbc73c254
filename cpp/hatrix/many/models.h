// Many small models, one to a thread at a time. A model that fails leaves NaN and a status.
#pragma once

#include <optional>

#include "hatrix/glm/maximize.h"

namespace hatrix {

// In the order of `STATUSES` in hatrix/_many/result.py.
enum class Status : std::uint8_t {
  ok,
  too_few_rows,
  collinear,
  separated,
  not_converged,
  constant,
  out_of_range
};

// Under separation the information in some direction falls to about tol² of that at the start.
inline constexpr double kSeparatedVariance = 1e10;

// A column for each model. Only the last `coef.rows()` coefficients are kept.
struct ManyEstimates {
  Eigen::Map<Matrix> coef;
  Eigen::Map<Matrix> errors;  // at a dispersion of 1
  Eigen::Map<Matrix> facts;   // status, rows, deviance, Pearson's statistic

  void fail(Index model, Status status, Index rows);
  void set(Index model, const Vector& all_coef, const Vector& all_errors, Index rows,
           double deviance, double pearson);
};

// What all the models share. Without a family they are linear, and each design ends with its
// response. `data` covers the rows that the models choose from.
struct ManyModel {
  std::optional<Family> family;
  GlmData data;
  GlmOptions options;
};

// By the solver of a single fit. Row i of `design` is `rows[i]` of the model's data. A GLM's
// `start` is in the caller's units, or empty. Throws NonFiniteData.
void fit_one(const Design& design, Indices rows, const ManyModel& model, const Vector& start,
             Index place, ManyEstimates& out);

// One model for each code in [0, out.coef.cols()).
void fit_groups(const Design& design, Codes codes, const ManyModel& model, ManyEstimates& out);

// One model for each of the `chosen` columns, on the rows where it is not missing. The column goes
// between the blocks of `before` and `after`.
void fit_columns(const Design& before, const Design& columns, const Design& after, Indices chosen,
                 const ManyModel& model, const Vector& start, ManyEstimates& out);

// For each column g, less its first value if `shifts`: left'g, then Σ wᵢgᵢ², then that shift.
void project_columns(const Design& columns, const Matrix& left, RowValues weights, bool shifts,
                     MatrixRef out);

}  // namespace hatrix
