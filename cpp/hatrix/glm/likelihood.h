// A family together with its data, which it borrows. It provides the row models that the engine
// runs for a GLM, whose objective is the deviance.
#pragma once

#include "hatrix/glm/family.h"
#include "hatrix/irls/engine.h"

namespace hatrix {

enum class Information : std::uint8_t { expected, observed };

// What the likelihood needs to know of all the rows, when it has only a chunk of them, or none.
struct ResponseSummary {
  double rows, mean_weight, mean, mean_size, largest;
  double least_offset, most_offset;  // Both are NaN if there is no offset.
};

// The row models of a likelihood, by which the passes over streamed data are named.
enum class GlmPass : std::uint8_t { expected, observed, near_data, constant, edges };

struct GlmData {
  RowValues y;        // For the binomial family this is a proportion.
  RowValues weights;  // Prior weights × trials × frequencies; empty means all ones.
  RowValues offset;   // Empty means all zeros.
  const ResponseSummary* whole = nullptr;
};

class Likelihood {
 public:
  Likelihood(const Family& family, const GlmData& data);

  [[nodiscard]] const Family& family() const { return family_; }
  [[nodiscard]] const GlmData& data() const { return data_; }

  // Returns a copy in which y is moved a share `softening` of the way toward the middle of its
  // range. That adds a logarithmic barrier, which keeps the fitted means off the boundary.
  [[nodiscard]] Likelihood softened(double softening) const;

  // The deviance, with the score and the chosen information. With `leverage`, the objective is the
  // deviance - Σ hᵢ·log μ'ᵢ, whose score is Firth's.
  [[nodiscard]] RowModel model(Information information, RowValues leverage = {}) const;

  // A model for starting values, which needs no predictor. Its Newton step from zero is the
  // weighted regression of the working response, taken at a mean near y.
  [[nodiscard]] RowModel start_near_data() const;
  // Another model for starting values. It regresses a constant that is a feasible predictor in
  // every row.
  [[nodiscard]] RowModel start_at_constant() const;

  // A model whose objective counts the rows with a fitted mean on the boundary of its range.
  [[nodiscard]] RowModel count_edges() const;
  [[nodiscard]] RowModel pass(GlmPass kind) const;

  [[nodiscard]] bool has_offset() const {
    return data_.whole != nullptr ? !std::isnan(data_.whole->most_offset) : !data_.offset.empty();
  }

  // The square root of the dispersion. Convergence is measured in multiples of it.
  [[nodiscard]] double unit(RowTotals totals) const;
  // Whether the means match the response up to rounding.
  [[nodiscard]] bool is_exact(RowTotals totals) const;

  // Fills `out` for a panel's rows, given their predictor without the offset.
  void evaluate(RowRange rows, const double* predictor, FamilyRows& out) const;

  [[nodiscard]] double weight(Index row) const {
    return data_.weights.empty() ? 1.0 : data_.weights[row];
  }

 private:
  [[nodiscard]] double offset(Index row) const {
    return data_.offset.empty() ? 0.0 : data_.offset[row];
  }
  [[nodiscard]] PassName name(GlmPass kind) const { return {static_cast<int>(kind), softening_}; }
  [[nodiscard]] double central_mean() const;
  [[nodiscard]] double mean_size() const;

  Family family_;
  GlmData data_;
  double softening_ = 0.0;
  double mean_weight_ = 1.0;
  double mean_response_ = 0.0;
};

}  // namespace hatrix
