#include "hatrix/resample/signs.h"

#include <bit>

namespace hatrix {

void SignedSums::tabulate(const Panel& panel, Index first_row, Index first_col, Tables& tables) {
  std::array<std::array<double, kWidth>, kTableRows> rows{};
  const Index count = std::min(kTableRows, panel.rows() - first_row);
  for (Index j = 0; j < std::min(kWidth, panel.cols() - first_col); ++j) {
    for (Index i = 0; i < count; ++i) rows[i][j] = panel.col(first_col + j)[first_row + i];
  }
  for (Index group = 0; group < kGroups; ++group) {
    for (Index v = 0; v < kWidth / kLanes; ++v) {
      const auto both = [&](Index i) -> std::array<Vec, 4> {
        const Vec a = Vec::load(&rows[4 * group + i][v * kLanes]);
        const Vec b = Vec::load(&rows[4 * group + i + 1][v * kLanes]);
        return {a + b, b - a, a - b, -(a + b)};
      };
      const auto low = both(0);
      const auto high = both(2);
      for (Index bits = 0; bits < 16; ++bits) {
        tables[v][group][bits] = low[bits % 4] + high[bits / 4];
      }
    }
  }
}

HATRIX_INLINE void SignedSums::look_up(const Tables& tables, std::uint64_t signs, double* totals) {
  std::array<Vec, kWidth / kLanes> sum;
  for (Index v = 0; v < std::ssize(sum); ++v) sum[v] = Vec::load(totals + v * kLanes);
#pragma GCC unroll 8
  for (int group = 0; group < kGroups; ++group) {
    // One rotation and one mask give the offset in bytes; indexing takes twice the instructions.
    const std::uint64_t offset =
        std::rotr(signs, 4 * group - std::countr_zero(sizeof(Vec))) & (15 * sizeof(Vec));
    for (Index v = 0; v < std::ssize(sum); ++v) {
      const auto* table = reinterpret_cast<const char*>(tables[v][group].data());
      sum[v] = sum[v] + *reinterpret_cast<const Vec*>(table + offset);
    }
  }
  for (Index v = 0; v < std::ssize(sum); ++v) sum[v].store(totals + v * kLanes);
}

void SignedSums::add(const Panel& panel, std::span<Draw> draws) {
  Tables tables;
  std::vector<std::uint64_t> words(draws.size());
  const Index stride = totals_.rows();
  for (Index i = 0; i < panel.rows(); i += kTableRows) {
    const auto used = static_cast<unsigned>(i % kWordRows);
    if (used == 0)
      std::ranges::transform(draws, words.begin(), [](Draw& draw) { return draw.next_signs(); });
    for (Index j = 0; j < panel.cols(); j += kWidth) {
      tabulate(panel, i, j, tables);
      double* totals = totals_.data() + j;
      for (Index k = 0; k < std::ssize(draws); ++k) {
        look_up(tables, words[k] >> used, totals + k * stride);
      }
    }
  }
}

}  // namespace hatrix
