#include "hatrix/resample/signs.h"

namespace hatrix {

void SignedSums::tabulate(const Panel& panel, Index first_row, Index first_col, Tables& tables) {
  std::array<std::array<double, kWidth>, kWordRows> rows{};
  const Index count = std::min(kWordRows, panel.rows() - first_row);
  for (Index j = 0; j < std::min(kWidth, panel.cols() - first_col); ++j) {
    for (Index i = 0; i < count; ++i) rows[i][j] = panel.col(first_col + j)[first_row + i];
  }
  for (Index group = 0; group < std::ssize(tables); ++group) {
    for (Index v = 0; v < kWidth / kLanes; ++v) {
      const auto both = [&](Index i) -> std::array<Vec, 4> {
        const Vec a = Vec::load(&rows[4 * group + i][v * kLanes]);
        const Vec b = Vec::load(&rows[4 * group + i + 1][v * kLanes]);
        return {a + b, b - a, a - b, -(a + b)};
      };
      const auto low = both(0);
      const auto high = both(2);
      for (Index bits = 0; bits < 16; ++bits) {
        tables[group][bits][v] = low[bits % 4] + high[bits / 4];
      }
    }
  }
}

void SignedSums::add(const Panel& panel, std::span<Draw> draws) {
  Tables tables;
  std::vector<std::uint64_t> words(draws.size());
  for (Index i = 0; i < panel.rows(); i += kWordRows) {
    std::ranges::transform(draws, words.begin(), &Draw::next_signs);
    for (Index j = 0; j < panel.cols(); j += kWidth) {
      tabulate(panel, i, j, tables);
      for (Index k = 0; k < totals_.cols(); ++k) {
        std::uint64_t bits = words[k];
        Row sum;
#pragma GCC unroll 16
        for (const auto& table : tables) {
          const Row& row = table[bits & 15U];
          for (Index v = 0; v < std::ssize(sum); ++v) sum[v] = sum[v] + row[v];
          bits >>= 4U;
        }
        for (Index v = 0; v < std::ssize(sum); ++v) {
          double* to = &totals_(j + v * kLanes, k);
          (Vec::load(to) + sum[v]).store(to);
        }
      }
    }
  }
}

}  // namespace hatrix
