#include "hatrix/penalized/ridge.h"

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {

Vector leave_one_out_squares(const Design& design, const Matrix& basis, const Vector& residual,
                             const Vector& effects, const Matrix& shrinkage, RowValues weights,
                             RowValues counts) {
  struct Squares {
    Vector sums;
    void merge(const Squares& other) { sums += other.sums; }
  };
  // Both rᵢ and 1 - hᵢ are least squares' plus what the penalty adds, so neither cancels as the
  // penalty goes to zero.
  const PanelProduct rotate(basis);
  const PanelProduct add_to_residual(effects.asDiagonal() * shrinkage);
  const PanelProduct add_to_complement(shrinkage);
  const Index count = shrinkage.cols();
  const auto summarize = [&](RowRange range) {
    Squares part{Vector::Zero(count)};
    Panel directions(basis.cols());
    Panel residuals(count);
    Panel complements(count);
    PanelColumn base, complement, weight, total;
    for (PanelReader in(design, range); in.next();) {
      rotate.apply(in.panel(), directions);
      combine_columns(in.panel(), residual.data(), base.data());
      row_dots(directions, directions, complement.data());
      in.read(weights, weight);
      in.read(counts, total);
      const Index rows = directions.padded_rows();
      for (Index i = 0; i < rows; ++i) {
        complement[i] = 1 - weight[i] * complement[i];
        if (complement[i] < 1e-9) complement[i] = base[i] = 0.0;
        total[i] *= weight[i];
      }
      add_to_residual.apply(directions, residuals);
      directions.matrix() = directions.matrix().cwiseAbs2();
      add_to_complement.apply(directions, complements);
      for (Index k = 0; k < count; ++k) {
        Vec sum;
        for (Index i = 0; i < rows; i += kLanes) {
          const Vec error = (Vec::load(&base[i]) + Vec::load(residuals.col(k) + i)) /
                            mul_add(Vec::load(&weight[i]), Vec::load(complements.col(k) + i),
                                    Vec::load(&complement[i]));
          sum = mul_add(error * error, Vec::load(&total[i]), sum);
        }
        part.sums[k] += sum.sum();
      }
    }
    return part;
  };
  const double work = static_cast<double>(basis.cols()) * (design.cols() + 2 * count) + 10 * count;
  return Chunks(design.rows(), work, 1).reduce(summarize).sums;
}

}  // namespace hatrix
