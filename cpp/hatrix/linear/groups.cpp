#include "hatrix/linear/groups.h"

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {

std::vector<Matrix> group_grams(const Design& design, RowValues weights, Codes codes, Index count) {
  struct Grams {
    std::vector<Gram> each;
    void merge(const Grams& other) {
      for (std::size_t k = 0; k < each.size(); ++k) each[k].merge(other.each[k]);
    }
  };
  const Index cols = design.cols();
  const auto summarize = [&](RowRange range) {
    Grams part{std::vector<Gram>(count, Gram(cols))};
    PanelColumn buffer;
    if (codes.empty()) {
      for (PanelReader in(design, range); in.next();) {
        part.each[0].add(in.panel(), weights.empty() ? nullptr : in.read(weights, buffer),
                         in.lookahead());
      }
      return part;
    }
    // A group's rows wait until they fill a panel, so all groups read the same stretch of memory.
    Panel panel(cols);
    Panel scratch(design.scratch_cols());
    std::vector<std::vector<std::int64_t>> waiting(count);
    const auto flush = [&](Index group) {
      std::vector<std::int64_t>& rows = waiting[group];
      checkpoint();
      design.subset(rows).pack({0, std::ssize(rows)}, panel, scratch);
      buffer.fill(0.0);
      for (std::size_t i = 0; i < rows.size() && !weights.empty(); ++i)
        buffer[i] = weights[rows[i]];
      part.each[group].add(panel, weights.empty() ? nullptr : buffer.data());
      rows.clear();
    };
    for (Index i = range.begin; i < range.end; ++i) {
      waiting[codes[i]].push_back(i);
      if (std::ssize(waiting[codes[i]]) == kPanelRows) flush(codes[i]);
    }
    for (Index group = 0; group < count; ++group) {
      if (!waiting[group].empty()) flush(group);
    }
    return part;
  };
  const Grams total = Chunks::quadratic(design, cols * (count - 1) / 2).reduce(summarize);
  std::vector<Matrix> grams(count);
  std::ranges::transform(total.each, grams.begin(), &Gram::matrix);
  return grams;
}

}  // namespace hatrix
