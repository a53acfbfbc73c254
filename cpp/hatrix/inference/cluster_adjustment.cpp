#include "hatrix/inference/cluster_adjustment.h"

#include <vector>

#include "hatrix/core/algebra.h"
#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"
#include "hatrix/core/products.h"
#include "hatrix/core/tsqr.h"
#include "hatrix/inference/sandwich.h"

namespace hatrix {
namespace {

constexpr double kZeroEigenvalue = 1e-10;

// Returns AB, by a route that can be interrupted if it takes long.
Matrix product(const Matrix& a, const Matrix& b) {
  return a.size() * b.cols() > 100'000'000 ? tiled_product(a, b) : times(a, b);
}

// Reads one cluster at a time as the columns [Z, e], or [Z, WZ, e] where W must be kept apart.
// Repeated rows, and weights that are not kept apart, enter as a square root on the whole row.
class ClusterReader {
 public:
  ClusterReader(const Design& design, const PanelProduct& whiten, RowValues residuals,
                RowValues weights, RowValues counts, bool weights_apart)
      : reader_(design, {}),
        whiten_(whiten),
        residuals_(residuals),
        weights_(weights),
        counts_(counts),
        weights_apart_(weights_apart),
        columns_((weights_apart ? 2 : 1) * whiten.cols() + 1) {}

  // The cluster's rows, or as many rows as columns that have the same Gram matrix.
  Matrix read(RowRange range) {
    reader_.seek(range);
    if (range.size() <= columns_.cols()) {
      Matrix rows(range.size(), columns_.cols());
      while (next())
        rows.middleRows(reader_.first() - range.begin, columns_.rows()) = columns_.matrix();
      return rows;
    }
    Triangle triangle(columns_.cols());
    while (next()) triangle.absorb(columns_);
    return triangle.matrix();
  }

 private:
  bool next() {
    if (!reader_.next()) return false;
    const Index rank = whiten_.cols();
    whiten_.apply(reader_.panel(), columns_);
    std::copy_n(&residuals_[reader_.first()], columns_.rows(), columns_.col(columns_.cols() - 1));
    PanelColumn buffer;
    if (weights_apart_) {
      const Eigen::Map<Vector> weights(reader_.read(weights_, buffer), columns_.rows());
      auto all = columns_.matrix();
      all.middleCols(rank, rank) = weights.asDiagonal() * all.leftCols(rank);
    } else if (!weights_.empty()) {
      scale_rows(columns_, reader_.read_roots(weights_, buffer));
    }
    if (!counts_.empty()) scale_rows(columns_, reader_.read_roots(counts_, buffer));
    return true;
  }

  PanelReader reader_;
  const PanelProduct& whiten_;
  RowValues residuals_;
  RowValues weights_;
  RowValues counts_;
  bool weights_apart_;
  Panel columns_;
};

// (WZ)'·B^power·e for one cluster. `spread` is Z'W²Z over all rows, or empty unless W is apart.
// `spectrum` receives the cluster's part of `ClusterMeat::spectra`, unless it has no rows.
Vector adjusted_score(const Matrix& rows, Index rank, const Matrix& spread, double power,
                      Matrix& unknown, MatrixRef spectrum) {
  const Matrix z = rows.leftCols(rank);
  const Matrix weighted = rows.middleCols(spread.size() > 0 ? rank : 0, rank);
  Matrix b = Matrix::Identity(rows.rows(), rows.rows());
  b -= product(z, Matrix(weighted.transpose()));
  if (spread.size() > 0) b += product(Matrix(product(z, spread) - weighted), Matrix(z.transpose()));
  const Spectrum eigen = eigendecompose(std::move(b));
  Matrix along = transpose_times(eigen.vectors, rows.rightCols(1));
  if (spectrum.rows() > 0) spectrum = product(eigen.vectors.transpose(), rows);
  for (Index k = 0; k < along.rows(); ++k) {
    const double value = eigen.values[k];
    if (value <= kZeroEigenvalue && power == -1.0) {
      checkpoint();
      const Matrix direction = transpose_times(z, eigen.vectors.col(k));
      unknown += times(direction, Matrix(direction.transpose()));
    }
    const double factor = value > kZeroEigenvalue ? std::pow(value, power) : 0.0;
    along(k) *= factor;
    if (spectrum.rows() > 0) spectrum(k, spectrum.cols() - 1) = factor;
  }
  return transpose_times(weighted, times(eigen.vectors, along));
}

}  // namespace

ClusterMeat adjusted_cluster_meat(const Design& design, const Matrix& basis, RowValues residuals,
                                  RowValues weights, RowValues counts, Indices starts,
                                  ClusterAdjustment adjustment, bool keeps_spectra) {
  const Index rank = basis.cols();
  const Index clusters = std::ssize(starts) - 1;
  const bool weights_apart = adjustment == ClusterAdjustment::cr2 && !weights.empty();
  const double power = adjustment == ClusterAdjustment::cr2 ? -0.5 : -1.0;
  const Matrix spread =
      weights_apart ? row_meat(design, basis, weights, {}, counts, 0).meat : Matrix();
  const PanelProduct whiten(basis);

  const Index width = (weights_apart ? 2 : 1) * rank + 1;
  std::vector<Index> places(clusters + 1, 0);
  for (Index g = 0; g < clusters && keeps_spectra; ++g) {
    places[g + 1] = places[g] + std::min<Index>(starts[g + 1] - starts[g], width);
  }
  Matrix spectra(places.back(), width);

  const Index per_task = std::clamp<Index>(clusters / 64, 1, kPanelRows);
  const auto work = static_cast<double>(design.rows() * (4 * rank * rank + 1000));
  struct Summary {
    Gram meat;
    Matrix unknown;

    void merge(const Summary& other) {
      meat.merge(other.meat);
      unknown += other.unknown;
    }
  };
  const Summary total = parallel_reduce(ceil_div(clusters, per_task), work, [&](Index task) {
    ClusterReader reader(design, whiten, residuals, weights, counts, weights_apart);
    const Index first = task * per_task;
    Summary part{Gram(rank), Matrix::Zero(rank, rank)};
    Panel scores(rank);
    scores.resize(std::min(per_task, clusters - first));
    for (Index g = 0; g < scores.rows(); ++g) {
      const Matrix rows = reader.read({starts[first + g], starts[first + g + 1]});
      const Index place = places[first + g];
      const MatrixRef spectrum = spectra.middleRows(place, places[first + g + 1] - place);
      scores.matrix().row(g) =
          adjusted_score(rows, rank, spread, power, part.unknown, spectrum).transpose();
    }
    part.meat.add(scores);
    return part;
  });
  return {total.meat.matrix(), total.unknown, std::move(spectra)};
}

}  // namespace hatrix
