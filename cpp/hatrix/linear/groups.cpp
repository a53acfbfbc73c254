#include "hatrix/linear/groups.h"

#include "hatrix/core/operations.h"

namespace hatrix {

std::vector<Matrix> group_grams(const Design& design, RowValues weights, Codes codes, Index count) {
  struct Grams {
    std::vector<DesignGram> each;
    void merge(const Grams& other) {
      for (std::size_t k = 0; k < each.size(); ++k) each[k].merge(other.each[k]);
    }
  };
  const SplitDesign split(design);
  const auto summarize = [&](RowRange range) {
    Grams part{std::vector<DesignGram>(count, DesignGram(split))};
    PanelReader in(split, range);
    PanelColumn buffer;
    if (codes.empty()) {
      while (in.next()) part.each[0].add(in, weights.empty() ? nullptr : in.read(weights, buffer));
      return part;
    }
    // A group's rows wait until they fill a panel, so all groups read the same stretch of memory.
    std::vector<std::vector<Index>> waiting(count);
    const auto flush = [&](Index group) {
      std::vector<Index>& rows = waiting[group];
      buffer.fill(0.0);
      for (std::size_t i = 0; i < rows.size(); ++i) {
        if (!weights.empty()) buffer[i] = weights[rows[i]];
        rows[i] = design.source_row(rows[i]);
      }
      in.pack(rows);
      part.each[group].add(in, weights.empty() ? nullptr : buffer.data());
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
  const Grams total = DesignGram::chunks(split, count).reduce(summarize);
  std::vector<Matrix> grams(count);
  std::ranges::transform(total.each, grams.begin(), &DesignGram::matrix);
  return grams;
}

}  // namespace hatrix
