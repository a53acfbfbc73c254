// The passes over the data that least squares needs, and their summaries.
//
// This is the seam between the solver and wherever the rows live. Each summary merges
// associatively, so a source in pieces answers a pass by merging its pieces' summaries.
#pragma once

#include <cstdint>
#include <vector>

#include "hatrix/core/compensated.h"
#include "hatrix/core/design.h"

namespace hatrix {

using ExactVector = std::vector<Compensated<double>>;

// X'Wr and r'Wr, for residuals r.
struct ResidualSummary {
  ExactVector score;
  double squares = 0.0;

  void merge(const ResidualSummary& other);
};

// The data are [X, y] with weights W; an intercept, if there is one, is the first column.
class LeastSquaresPasses {
 public:
  LeastSquaresPasses() = default;
  LeastSquaresPasses(const LeastSquaresPasses&) = delete;
  LeastSquaresPasses& operator=(const LeastSquaresPasses&) = delete;
  virtual ~LeastSquaresPasses() = default;

  [[nodiscard]] virtual Index rows() const = 0;
  // The working units of the passes below.
  [[nodiscard]] virtual const Scaling& scaling() const = 0;
  [[nodiscard]] virtual Vector storage_rounding() const = 0;
  // Takes the scales from every row, after a summary came near overflow or underflow.
  virtual void rescale() = 0;

  // [X, y]'W[X, y].
  virtual Matrix gram() = 0;
  // At most as many rows as columns, with that Gram matrix, by orthogonal transformations.
  virtual Matrix reduced_rows() = 0;
  // In compensated arithmetic, on columns that are scaled but not shifted: shifting rounds.
  virtual ResidualSummary residuals(const ExactVector& coef) = 0;
};

// The passes over a design in memory, shared among threads.
class DesignPasses final : public LeastSquaresPasses {
 public:
  DesignPasses(const Design& design, RowValues weights);
  // For one chunk among many, in the units of them all. It takes no fingerprint.
  DesignPasses(const Design& design, RowValues weights, const Scaling& units)
      : design_(design.scaled(units)), weights_(weights), hashes_(false) {}

  [[nodiscard]] Index rows() const override { return design_.rows(); }
  [[nodiscard]] const Scaling& scaling() const override { return design_.scaling(); }
  [[nodiscard]] Vector storage_rounding() const override { return design_.storage_rounding(); }
  void rescale() override;
  Matrix gram() override;
  Matrix reduced_rows() override;
  ResidualSummary residuals(const ExactVector& coef) override;

  // Of the design in working units, as the last call of `gram` or `reduced_rows` saw it.
  [[nodiscard]] std::uint64_t data_fingerprint() const { return fingerprint_; }

 private:
  Design design_;
  RowValues weights_;
  bool hashes_ = true;
  std::uint64_t fingerprint_ = 0;
};

}  // namespace hatrix
