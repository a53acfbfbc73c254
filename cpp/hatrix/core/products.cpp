#include "hatrix/core/products.h"

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {

void multiply(const Design& design, const Matrix& factors, MatrixRef out) {
  const PanelProduct product(factors);
  const Chunks chunks = factors.cols() > 8 ? Chunks::quadratic(design) : Chunks::linear(design);
  chunks.for_each([&](RowRange range) {
    Panel result(product.cols());
    for (PanelReader in(design, range); in.next();) {
      product.apply(in.panel(), result);
      out.middleRows(in.first(), result.rows()) = result.matrix();
    }
  });
}

void quadratic_forms(const Design& design, const Matrix& basis, const Matrix& middle,
                     std::span<double> out) {
  const PanelProduct whiten(basis);
  const PanelProduct weigh(middle);
  Chunks::quadratic(design).for_each([&](RowRange range) {
    Panel whitened(whiten.cols());
    Panel weighted(weigh.cols());
    PanelColumn forms;
    for (PanelReader in(design, range); in.next();) {
      whiten.apply(in.panel(), whitened);
      weigh.apply(whitened, weighted);
      row_dots(whitened, middle.size() == 0 ? whitened : weighted, forms.data());
      std::copy_n(forms.data(), whitened.rows(), &out[in.first()]);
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
