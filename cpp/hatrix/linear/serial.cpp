#include "hatrix/linear/serial.h"

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {

Differences differences(const Design& design, const Matrix& basis, RowValues weights) {
  struct Summary {
    Gram gram;
    Vector squares;

    void merge(const Summary& other) {
      gram.merge(other.gram);
      squares += other.squares;
    }
  };
  const Index cols = basis.cols();
  const PanelProduct whiten(basis);
  const Summary total = Chunks::quadratic(design).reduce([&](RowRange range) {
    Summary part{Gram(cols), Vector::Zero(cols)};
    PanelReader in(design, {});
    Panel z(cols);
    PanelColumn roots;
    // Each panel reads two rows beyond those whose differences it sums.
    for (Index first = range.begin; first < range.end; first += kPanelRows - 2) {
      const Index own = std::min(kPanelRows - 2, range.end - first);
      in.seek({first, std::min(first + own + 2, design.rows())});
      in.next();
      if (!weights.empty()) scale_rows(in.panel(), in.read_roots(weights, roots));
      whiten.apply(in.panel(), z);
      const Index steps = z.rows() - 1;
      for (Index j = 0; j < cols && steps > 0; ++j) {
        double* column = z.col(j);
        for (Index i = 0; i < steps; ++i) column[i] = column[i + 1] - column[i];
        const Eigen::Map<const Vector> step(column, steps);
        part.squares[j] += (step.tail(steps - 1) - step.head(steps - 1)).squaredNorm();
      }
      z.resize(std::min(own, steps));
      if (steps > 0) part.gram.add(z);
    }
    return part;
  });
  return {total.gram.matrix(), total.squares};
}

}  // namespace hatrix
