#include "hatrix/core/products.h"

#include "hatrix/core/operations.h"

namespace hatrix {

void multiply(const Design& design, const Matrix& factors, MatrixRef out) {
  const SplitDesign split(design);
  const DesignProduct product(split, factors);
  const Chunks chunks = factors.cols() > 8 ? Chunks::quadratic(design) : Chunks::linear(split);
  chunks.for_each([&](RowRange range) {
    Panel result(product.cols());
    for (PanelReader in(split, range); in.next();) {
      product.apply(in, result);
      out.middleRows(in.first(), result.rows()) = result.matrix();
    }
  });
}

Matrix tiled_product(const Matrix& a, const Matrix& b) {
  Matrix product(a.rows(), b.cols());
  multiply(dense_design(a), b, product);
  return product;
}

void quadratic_forms(const Design& design, const Matrix& basis, const Matrix& middle,
                     std::span<double> out) {
  const SplitDesign split(design);
  const QuadraticForms forms(split, basis, middle);
  Chunks::quadratic(design).for_each([&](RowRange range) {
    QuadraticForms::Scratch scratch(forms);
    PanelColumn values;
    for (PanelReader in(split, range); in.next();) {
      forms.apply(in, scratch, values.data());
      std::copy_n(values.data(), in.panel().rows(), &out[in.first()]);
    }
  });
}

Matrix materialize(const Design& design, RowValues weights) {
  Matrix all(design.rows(), design.cols());
  PanelColumn roots;
  for (PanelReader in(design, {0, design.rows()}); in.next();) {
    if (!weights.empty()) scale_rows(in.panel(), in.read_roots(weights, roots));
    all.middleRows(in.first(), in.panel().rows()) = in.panel().matrix();
  }
  return all;
}

}  // namespace hatrix
