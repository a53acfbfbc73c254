#include "hatrix/resample/wild_cluster.h"

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {
namespace {

constexpr Index kWildBatch = 96;  // This many replicates share each panel of clusters.

// Calls `body(scores, multipliers)` for each panel of the scores. The multipliers have a column for
// each replicate, and are the same on every call.
template <class Body>
void for_each_multiplied(const WildClusters& clusters, RowRange replicates, const Body& body) {
  const Index base = std::ssize(clusters.support);
  std::vector<Draw> draws(replicates.size(), Draw(clusters.scheme));
  Panel multipliers(replicates.size());
  for (PanelReader in(clusters.scores, {0, clusters.scores.rows()}); in.next();) {
    const RowRange rows{in.first(), in.first() + in.panel().rows()};
    for (Index b = 0; b < replicates.size(); ++b) {
      if (base == 0) {
        if (rows.begin == 0) draws[b].restart(replicates.begin + b);
        draws[b].next(rows, multipliers.col(b));
        continue;
      }
      for (Index g = 0, digits = replicates.begin + b; g < rows.size(); ++g, digits /= base) {
        multipliers.col(b)[g] = clusters.support[digits % base];
      }
    }
    multipliers.resize(rows.size());
    body(in.panel(), multipliers);
  }
}

void add_wild_batch(const WildClusters& clusters, RowRange replicates, Index first, WildSums& out) {
  const Index q = clusters.equations;
  const Index rank = clusters.rank();
  const Index width = clusters.sets() * q;
  const Index count = replicates.size();
  const auto set_start = [&](Index k) { return k / q * (q + rank); };

  Matrix sums = Matrix::Zero(round_up(clusters.scores.cols(), 4), count);
  for_each_multiplied(clusters, replicates, [&](const Panel& scores, const Panel& multipliers) {
    add_cross_product(scores.col(0), multipliers.col(0), scores.padded_rows(), sums);
  });
  for (Index b = 0; b < count; ++b) {
    for (Index k = 0; k < width; ++k) out.changes(k, first + b) = sums(set_start(k) + k % q, b);
  }

  // Column k·count + b gets minus the clusters' own scores in replicate b. The sign cancels.
  Panel own(width * count);
  PanelReader slopes(clusters.slopes, {0, clusters.slopes.rows()});
  for_each_multiplied(clusters, replicates, [&](const Panel& scores, const Panel& multipliers) {
    slopes.next();
    const Index rows = scores.padded_rows();
    for (Index k = 0; k < width; ++k) {
      const double* tested = scores.col(set_start(k) + k % q);
      for (Index b = 0; b < count; ++b) {
        for (Index g = 0; g < rows; g += kLanes) {
          (-Vec::load(tested + g) * Vec::load(multipliers.col(b) + g))
              .store(own.col(k * count + b) + g);
        }
      }
      add_product(slopes.panel().col(k % q * rank), rows, sums.middleRows(set_start(k) + q, rank),
                  own.col(k * count));
    }
    for (Index b = 0; b < count; ++b) {
      double* meat = &out.meats(0, first + b);
      for (Index k = 0; k < width; ++k) {
        for (Index j = 0; j <= k; ++j) {
          meat[k * width + j] += dot(own.col(k * count + b), own.col(j * count + b), rows);
          meat[j * width + k] = meat[k * width + j];
        }
      }
    }
  });
}

}  // namespace

WildSums wild_cluster_sums(const WildClusters& clusters, RowRange replicates) {
  const Index width = clusters.sets() * clusters.equations;
  const Index count = replicates.size();
  WildSums out{Matrix(width, count), Matrix::Zero(width * width, count)};
  const auto work =
      static_cast<double>(count) * static_cast<double>(round_up(clusters.scores.rows(), kRowStep) *
                                                       width * (2 * clusters.rank() + width + 16));
  const Index batch = std::max<Index>(kWildBatch / width, 24);
  parallel_for(ceil_div(count, batch), work, [&](Index task) {
    const Index begin = replicates.begin + task * batch;
    add_wild_batch(clusters, {begin, std::min(begin + batch, replicates.end)}, task * batch, out);
  });
  return out;
}

double wild_cluster_limit(const Matrix& parts, Index needed, double tie) {
  const auto accepts = [&](double t) {
    checkpoint();
    const double observed = t * t * (1 - tie) - 1e-20;
    Index smaller = 0;  // A replicate whose statistic is NaN counts as extreme.
    for (Index i = 0; i < parts.rows(); ++i) {
      const double change = parts(i, 0) + parts(i, 1) * t;
      const double variance = parts(i, 2) + t * (2 * parts(i, 3) + parts(i, 4) * t);
      smaller += change * change < observed * std::max(variance, 0.0) ? 1 : 0;
    }
    return parts.rows() - smaller >= needed;
  };
  double inside = 0.0;
  double outside = 1.0;
  while (accepts(outside)) {
    inside = std::exchange(outside, 1.5 * outside);
    if (outside > 1e4) return kInfinity;
  }
  while (outside - inside > 1e-9 * outside + 1e-12) {
    const double middle = (inside + outside) / 2;
    (accepts(middle) ? inside : outside) = middle;
  }
  return inside;
}

}  // namespace hatrix
