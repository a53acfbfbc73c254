#include <numeric>

#include "hatrix/core/parallel.h"
#include "hatrix/many/small.h"

namespace hatrix {
namespace {

// The rows of each group. If the codes are in order, no list of all rows is made.
class GroupedRows {
 public:
  GroupedRows(Codes codes, Index count) : starts_(count + 1) {
    const Index size = std::ssize(codes);
    const Eigen::Map<const Eigen::ArrayXi> all(codes.data(), size);
    if (size < 2 || (all.tail(size - 1) - all.head(size - 1)).minCoeff() >= 0) {
      for (Index group = 0, at = 0; group < count; starts_[++group] = at) {
        while (at + 16 < size && codes[at + 16] <= group) at += 16;
        while (at < size && codes[at] <= group) ++at;
      }
      return;
    }
    for (const Index code : codes) ++starts_[code + 1];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    order_.resize(codes.size());
    std::vector<Index> next = starts_;
    for (Index i = 0; i < size; ++i) {
      if (i + 32 < size) prefetch(order_.data() + next[codes[i + 32]]);
      order_[next[codes[i]]++] = i;
    }
  }

  [[nodiscard]] bool is_scattered() const { return !order_.empty(); }

  [[nodiscard]] Indices of(Index group, std::vector<Index>& buffer) const {
    const Index size = starts_[group + 1] - starts_[group];
    if (!order_.empty()) return Indices(order_).subspan(starts_[group], size);
    buffer.resize(size);
    std::iota(buffer.begin(), buffer.end(), starts_[group]);
    return buffer;
  }

 private:
  std::vector<Index> starts_;
  std::vector<Index> order_;
};

}  // namespace

void fit_groups(const Design& design, Codes codes, const ManyModel& model, ManyEstimates& out) {
  const Index count = out.coef.cols();
  const GroupedRows groups(codes, count);
  const Index batch = std::clamp<Index>(count / 64, 1, 512);
  const auto work = static_cast<double>(design.rows() * design.cols());
  parallel_for(ceil_div(count, batch), work * (model.family ? 400 : 40), [&](Index task) {
    std::optional<SmallSolver> small;
    if (!model.family && design.cols() <= kPanelRows) small.emplace(design, model.data.weights);
    std::vector<Index> buffer;
    const Index end = std::min(count, (task + 1) * batch);
    for (Index first = task * batch; first < end; first += kLanes) {
      if (first % 32 < kLanes) checkpoint();
      const Index lanes = std::min<Index>(kLanes, end - first);
      for (Index k = 0; k < lanes && small; ++k) {
        if (groups.is_scattered() && first + k + 1 < end)
          small->fetch(groups.of(first + k + 1, buffer));
        small->load(k, groups.of(first + k, buffer));
      }
      if (small) small->solve();
      for (Index k = 0; k < lanes; ++k) {
        if (small && small->store(k, first + k, out)) continue;
        const Indices rows = groups.of(first + k, buffer);
        fit_one(design.subset(rows), rows, model, {}, first + k, out);
      }
    }
  });
}

}  // namespace hatrix
