// The CR2 and CR3 meats of a linear model: each cluster's residuals are first inflated for the
// cluster's own pull on the fit.
//
// With H the hat matrix, CR3 applies (I - H_gg)⁻¹, and CR2 the inverse square root of
// (I - H)_g (I - H)_g'. Both differ from the identity only on a space no wider than twice the
// rank, so a large cluster is reduced to that many rows by QR, and no n_g × n_g matrix is formed.
#pragma once

#include <cstdint>

#include "hatrix/core/design.h"

namespace hatrix {

enum class ClusterAdjustment : std::uint8_t { cr2, cr3 };

struct ClusterMeat {
  Matrix meat;
  Matrix unknown;  // under CR3, projects onto the directions that one cluster alone determines
  // If kept: each cluster's reduced rows [Z], or [Z, WZ] under weighted CR2, in the eigenvectors of
  // its adjustment, and then the eigenvalue. A cluster has no more rows here than there are
  // columns.
  Matrix spectra;
};

// The design's rows are sorted by cluster, and cluster g is rows [starts[g], starts[g + 1]).
// `basis` whitens the design, as in sandwich.h. Where the matrix to invert is singular, as with a
// dummy for each cluster, its pseudo-inverse is used.
ClusterMeat adjusted_cluster_meat(const Design& design, const Matrix& basis, RowValues residuals,
                                  RowValues weights, RowValues counts, Indices starts,
                                  ClusterAdjustment adjustment, bool keeps_spectra);

}  // namespace hatrix
