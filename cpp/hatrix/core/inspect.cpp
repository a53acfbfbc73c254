#include "hatrix/core/inspect.h"

#include <bit>
#include <cmath>

#include "hatrix/core/pass.h"
#include "hatrix/core/wide.h"

namespace hatrix {
namespace {

// The power of two that brings `size` near 1, or 1 where `size` is within 2^±20 already.
double scale_for(double size) {
  if (size == 0.0 || !std::isfinite(size) || (size > 0x1p-20 && size < 0x1p20)) return 1.0;
  return std::ldexp(1.0, std::clamp(-std::ilogb(size), -1000, 1000));
}

bool all_finite(const Panel& panel) {
  std::array<Vec, 4> zeros;  // x · 0 is NaN unless x is finite
  for (Index j = 0; j < panel.cols(); ++j) {
    for (Index i = 0; i < panel.padded_rows(); i += Index{4} * kLanes) {
      for (Index v = 0; v < 4; ++v) {
        zeros[v] = mul_add(Vec::load(panel.col(j) + i + v * kLanes), 0.0, zeros[v]);
      }
    }
  }
  return (zeros[0] + zeros[1] + zeros[2] + zeros[3]).sum() == 0.0;
}

struct Hash {
  std::uint64_t sum = 0;
  void merge(const Hash& other) { sum += other.sum; }
};

std::uint64_t scramble(std::uint64_t bits) {
  bits *= 0x9E3779B97F4A7C15ULL;
  return bits ^ (bits >> 29U);
}

}  // namespace

Scaling sample_scaling(const Design& design) {
  const Index count = std::min(design.rows(), std::clamp<Index>(design.rows() / 16, 9, 127));
  std::vector<Index> rows(count);
  for (Index i = 0; i < count; ++i) rows[i] = (2 * i + 1) * design.rows() / (2 * count);
  const Design sample = design.subset(rows);

  Scaling scaling = Scaling::identity(design.cols());
  for_column_tiles(sample, 100.0 * count * design.cols(), [&](Index first, const Design& tile) {
    PanelReader in(tile, {0, count});
    in.next();
    Panel& panel = in.panel();
    if (!all_finite(panel)) throw NonFiniteData();
    for (Index k = 0; k < panel.cols() && count > 0; ++k) {
      const Index j = first + k;
      double* column = panel.col(k);
      if (design.has_intercept() && j > 0) {
        std::nth_element(column, column + count / 2, column + count);
        scaling.shift[j] = column[count / 2];
      }
      scaling.scale[j] =
          scale_for((panel.matrix().col(k).array() - scaling.shift[j]).abs().maxCoeff());
    }
  });
  return scaling;
}

bool in_safe_range(const Vector& squares) {
  return (squares.array() > 1e-100 && squares.array() < 1e100).all();
}

Scaling exact_scaling(const Design& design, RowValues weights) {
  struct Largest {
    Vector sizes;
    void merge(const Largest& other) { sizes = sizes.cwiseMax(other.sizes); }
  };
  Scaling scaling{design.scaling().shift, Vector::Ones(design.cols())};
  const Design shifted = design.scaled(scaling);
  const Largest largest = Chunks::linear(design).reduce([&](RowRange range) {
    Largest part{Vector::Zero(design.cols())};
    PanelColumn roots;
    for (PanelReader in(shifted, range); in.next();) {
      if (!all_finite(in.panel())) throw NonFiniteData();
      in.read_roots(weights, roots);
      for (Index j = 0; j < design.cols(); ++j) {
        for (Index i = 0; i < in.panel().rows(); ++i) {
          part.sizes[j] = std::max(part.sizes[j], std::abs(in.panel().col(j)[i]) * roots[i]);
        }
      }
    }
    return part;
  });
  if (!largest.sizes.allFinite()) throw NonFiniteData();
  scaling.scale = largest.sizes.unaryExpr(&scale_for);
  return scaling;
}

Index find_bad_values(const Design& design, std::span<bool> missing) {
  struct FirstInfinity {
    Index row = -1;
    void merge(const FirstInfinity& later) { row = row < 0 ? later.row : row; }
  };
  const FirstInfinity first = Chunks::linear(design).reduce([&](RowRange range) {
    FirstInfinity found;
    for (PanelReader in(design, range); in.next();) {
      const Panel& panel = in.panel();
      if (all_finite(panel)) continue;
      PanelColumn zeros{};
      for (Index j = 0; j < panel.cols(); ++j) {
        for (Index i = 0; i < panel.rows(); ++i) zeros[i] += 0.0 * panel.col(j)[i];
      }
      for (Index i = 0; i < panel.rows(); ++i) {
        if (zeros[i] == 0.0) continue;
        missing[in.first() + i] = true;
        for (Index j = 0; j < panel.cols(); ++j) {
          if (std::isinf(panel.col(j)[i])) found.merge({in.first() + i});
        }
      }
    }
    return found;
  });
  return first.row;
}

std::uint64_t fingerprint(const PanelReader& in) {
  const Panel& panel = in.panel();
  // Rotate-and-add is one-to-one at each step, so no change to a single value goes unseen, and it
  // is cheap enough to run beside the Gram kernel. Lanes are scrambled before a rotation repeats.
  constexpr Index kHashLanes = kRowStep;
  constexpr Index kScrambledColumns = 64 * kHashLanes / kPanelRows;
  std::array<std::uint64_t, kHashLanes> lanes{};
  const Index rows = panel.padded_rows();
  for (Index j = 0; j < panel.cols(); ++j) {
    const double* column = panel.col(j);
    for (Index i = 0; i < rows; i += kHashLanes) {
#pragma GCC unroll 1
      for (Index k = 0; k < kHashLanes; ++k) {
        lanes[k] =
            (lanes[k] << 23U | lanes[k] >> 41U) + std::bit_cast<std::uint64_t>(column[i + k]);
      }
    }
    if ((j + 1) % kScrambledColumns == 0) std::ranges::transform(lanes, lanes.begin(), scramble);
  }
  std::uint64_t hash = scramble(in.first() + 1);
  for (const std::uint64_t lane : lanes) hash = scramble(hash + scramble(lane));
  // Level codes are never the caller's own memory, so dummies cannot change.
  if (!in.sparse().has_values()) return hash;
  for (const std::uint64_t seed = hash; const auto [i, j, value] : in.sparse().entries()) {
    const std::uint64_t place = seed + j * kPanelRows + i;
    hash += scramble(scramble(std::bit_cast<std::uint64_t>(value)) + scramble(place));
  }
  return hash;
}

std::uint64_t fingerprint(const Design& design) {
  const SplitDesign split(design);
  const Hash hash = Chunks::linear(split).reduce([&](RowRange range) {
    Hash part;
    for (PanelReader in(split, range); in.next();) part.sum += fingerprint(in);
    return part;
  });
  return hash.sum;
}

std::uint64_t content_hash(const Design& design, bool screens) {
  const Hash hash = Chunks::linear(design).reduce([&](RowRange range) {
    Hash part;
    for (PanelReader in(design, range); in.next();) {
      if (screens && !all_finite(in.panel())) throw NonFiniteData();
      const Index count = in.panel().rows();
      std::array<std::uint64_t, kPanelRows> rows{};
      for (Index j = 0; j < design.cols(); ++j) {
        const double* column = in.panel().col(j);
        for (Index i = 0; i < count; ++i) {
          rows[i] = (rows[i] << 23U | rows[i] >> 41U) + std::bit_cast<std::uint64_t>(column[i]);
        }
      }
      for (Index i = 0; i < count; ++i) part.sum += scramble(scramble(rows[i] + 1));
    }
    return part;
  });
  return hash.sum;
}

}  // namespace hatrix
