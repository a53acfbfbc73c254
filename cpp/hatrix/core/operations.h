// What a pass does with the rows that a reader has packed: X·B, X'V, X'WX and quadratic forms.
//
// Each operation runs the tiled kernels on the dense part of the panel and adds the sparse part,
// at a cost in proportion to its nonzero entries. The reader must be of the same `SplitDesign`.
// Arguments and results are in the order of the whole design's columns, and a matrix with too few
// rows multiplies the leading ones. For anything else, read the `Design` itself, which is dense.
#pragma once

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {

// Whether a product of two square matrices over the columns costs little beside a dense pass.
inline bool has_many_rows(const Design& design) { return design.rows() >= 8 * design.cols(); }

// X·b, for a vector b.
class LinearPredictor {
 public:
  LinearPredictor(const SplitDesign& design, const Vector& coef)
      : coef_(coef), dense_(design.dense_rows(coef)) {}

  // `coef` must have an entry for every column, or none, in which case `out` is left as it is.
  void apply(const PanelReader& in, double* out) const;

 private:
  Vector coef_;
  Matrix dense_;
};

// X·B.
class DesignProduct {
 public:
  DesignProduct(const SplitDesign& design, const Matrix& factors);

  [[nodiscard]] Index cols() const { return dense_.cols(); }
  void apply(const PanelReader& in, Panel& out) const;

 private:
  PanelProduct dense_;
  Matrix transposed_;  // B', padded with zeros. It is empty if there is no sparse part.
};

// A sum of X'v over panels.
class DesignScore {
 public:
  explicit DesignScore(const SplitDesign& design);

  // `values` must be padded with zeros, as the panel is.
  void add(const PanelReader& in, const double* values);
  void merge(const DesignScore& other);
  [[nodiscard]] Vector vector() const;

 private:
  const SplitDesign* design_;
  Vector dense_;
  Vector sparse_;
};

// A sum of X'WX over panels.
class DesignGram {
 public:
  explicit DesignGram(const SplitDesign& design);

  // How to cut a pass in which each chunk sums `copies` of these matrices.
  static Chunks chunks(const SplitDesign& design, Index copies = 1);

  // Null `weights` are ones. They may be negative.
  void add(PanelReader& in, const double* weights);
  void merge(const DesignGram& other);
  [[nodiscard]] Matrix matrix() const;

 private:
  void add_sparse(const Panel& panel, const SparsePanel& sparse, const double* weights);

  const SplitDesign* design_;
  Gram dense_;
  Matrix mixed_;  // Column j holds the products of sparse column j with the dense columns.
  // The products of sparse column j with its `earlier_columns` are from `starts_[j]` on, and its
  // own square is just before `starts_[j + 1]`.
  std::vector<Index> starts_;
  Vector pairs_;
};

// The form z'·middle·z for each row z' of X·basis. `middle` is symmetric, or empty for the
// identity.
class QuadraticForms {
 public:
  // The panels that one thread computes in.
  struct Scratch {
    explicit Scratch(const QuadraticForms& forms);

    Panel whitened;
    Panel weighted;
    Panel dense;
  };

  QuadraticForms(const SplitDesign& design, const Matrix& basis, const Matrix& middle = {});

  void apply(const PanelReader& in, Scratch& scratch, double* out) const;

 private:
  bool apply_directly(const PanelReader& in, Panel& product, double* out) const;

  DesignProduct whiten_;
  PanelProduct weigh_;
  // With a sparse part and many rows, the form is x'Mx for M = basis·middle·basis'. These are M,
  // its rows for the dense columns, and its block for them. Otherwise they are empty.
  Matrix whole_;
  Matrix mixed_;
  Matrix dense_block_;
  PanelProduct dense_;
};

}  // namespace hatrix
