// Reads a design column by column, for when its whole Gram matrix is too large or keeps changing.
// Vectors over rows are padded with zeros to a multiple of kRowStep.
#pragma once

#include <memory>

#include "hatrix/core/design.h"
#include "hatrix/penalized/penalty.h"

namespace hatrix {

class Columns {
 public:
  Columns() = default;
  Columns(const Columns&) = delete;
  Columns& operator=(const Columns&) = delete;
  virtual ~Columns() = default;

  // Returns the same columns for another thread to use, without copying the data.
  [[nodiscard]] virtual std::unique_ptr<Columns> duplicate() const = 0;

  [[nodiscard]] virtual Index rows() const = 0;
  [[nodiscard]] virtual Index cols() const = 0;
  [[nodiscard]] Index padded_rows() const { return round_up(rows(), kRowStep); }
  // Beyond this many columns, coordinate descent on the data is quicker than their Gram matrix.
  [[nodiscard]] virtual Index gram_limit() const = 0;

  // Says which columns the next calls will use. `singly` must be set if those calls include `dot`,
  // `square` or `subtract`.
  virtual void focus(const ColumnSet& set, bool singly) = 0;

  // Returns each column's weighted mean and mean square. The weights must sum to 1.
  [[nodiscard]] virtual Moments moments(const Vector& weights) const = 0;
  // Returns X'·values over all columns, or over those of the set.
  [[nodiscard]] virtual Matrix correlate_all(const Matrix& values) const = 0;
  [[nodiscard]] virtual Vector correlate(const ColumnSet& set, const Vector& values) const = 0;
  // Returns X·coef, with a coefficient for each column of the set.
  [[nodiscard]] virtual Vector combine(const ColumnSet& set, const Vector& coef) const = 0;
  // Returns the columns of the set's weighted Gram matrix, from `first` on.
  [[nodiscard]] virtual Matrix gram(const ColumnSet& set, Index first,
                                    const Vector& weights) const = 0;

  // For column j as x, these return x'·values and x'Wx, and subtract factor·Wx from `values`.
  [[nodiscard]] virtual double dot(Index j, const Vector& values) const = 0;
  [[nodiscard]] virtual double square(Index j, const Vector& weights) const = 0;
  virtual void subtract(Index j, double factor, const Vector& weights, Vector& values) const = 0;
};

// `design` is in working units, and its first column is the intercept. If it contains a sparse
// matrix, its nonzero entries are copied and sorted by column. Otherwise it is read as needed.
std::unique_ptr<Columns> columns_of(const Design& design);
std::unique_ptr<Columns> sparse_columns(const Design& design);

ColumnSet column_range(Index begin, Index end);

}  // namespace hatrix
