#include "hatrix/survival/timeline.h"

#include <algorithm>
#include <numeric>
#include <queue>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

using RowList = std::vector<Index>;

// A stable counting sort. The keys are integers from 0.
template <class Key>
void sort_rows(RowList& rows, const Key& key) {
  Index largest = 0;
  for (const Index row : rows) largest = std::max<Index>(largest, key(row));
  std::vector<std::int32_t> starts(largest + 2);
  for (const Index row : rows) ++starts[key(row) + 1];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  RowList sorted(rows.size());
  for (const Index row : rows) sorted[starts[key(row)]++] = row;
  rows.swap(sorted);
  checkpoint();
}

// A Fenwick tree (1994), which gives the total weight of all ranks below a given one.
class RankSums {
 public:
  explicit RankSums(Index size) : tree_(size + 1) {}

  void add(Index rank, double weight) {
    // NOLINTNEXTLINE(bugprone-signed-bitwise)
    for (Index at = rank + 1; at < std::ssize(tree_); at += at & -at) tree_[at] += weight;
  }
  [[nodiscard]] double below(Index rank) const {
    double sum = 0.0;
    // NOLINTNEXTLINE(bugprone-signed-bitwise)
    for (Index at = rank; at > 0; at -= at & -at) sum += tree_[at];
    return sum;
  }

 private:
  std::vector<double> tree_;
};

}  // namespace

Timeline::Timeline(const SurvivalData& data)
    : order(data.exits.size()),
      first_step(order.size()),
      end_step(order.size()),
      efron(data.efron) {
  const Index latest = std::ranges::max(data.exits);
  const auto stratum_of = [&](Index row) { return data.strata.empty() ? 0 : data.strata[row]; };
  std::iota(order.begin(), order.end(), 0);
  sort_rows(order,
            [&](Index row) { return 2 * (latest - data.exits[row]) + (data.events[row] != 0); });
  if (!data.strata.empty()) sort_rows(order, stratum_of);
  weights = sorted(data.weights, 1.0);

  std::vector<std::int32_t> times;  // The event time of each step.
  for (std::int32_t i = 0; i < rows(); ++i) {
    const Index row = order[i];
    if (i == 0 || stratum_of(row) != stratum_of(order[i - 1])) {
      strata.push_back({{i, i}, {std::ssize(steps), std::ssize(steps)}});
    }
    Stratum& stratum = strata.back();
    const bool is_event = data.events[row] != 0;
    if (is_event && (stratum.steps.size() == 0 || times.back() != data.exits[row])) {
      steps.push_back({i, i, 0});
      times.push_back(data.exits[row]);
    }
    stratum.rows.end = i + 1;
    stratum.steps.end = std::ssize(steps);
    first_step[i] = static_cast<std::int32_t>(stratum.steps.end - (is_event ? 1 : 0));
    if (is_event) steps.back().end = i + 1;
  }

  RowList leaving;
  for (const Stratum& stratum : strata) {
    for (Index i = stratum.rows.begin; i < stratum.rows.end; ++i) {
      end_step[i] = static_cast<std::int32_t>(stratum.steps.end);
      if (data.entries.empty()) continue;
      const auto gone = std::lower_bound(times.begin() + first_step[i], times.begin() + end_step[i],
                                         data.entries[order[i]], std::greater());
      end_step[i] = static_cast<std::int32_t>(gone - times.begin());
      if (is_ever_at_risk(i) && end_step[i] < stratum.steps.end) leaving.push_back(i);
    }
  }
  sort_rows(leaving, [&](Index i) { return end_step[i]; });
  leavers.assign(leaving.begin(), leaving.end());
  for (std::int32_t s = 0, gone = 0; s < std::ssize(steps); ++s) {
    while (gone < std::ssize(leavers) && end_step[leavers[gone]] <= s) ++gone;
    steps[s].leavers_end = gone;
  }
}

Vector Timeline::sorted(RowValues values, double otherwise) const {
  Vector result = Vector::Constant(rows(), otherwise);
  for (Index i = 0; i < std::ssize(values); ++i) result[i] = values[order[i]];
  return result;
}

std::vector<Index> Timeline::leaders(const Stratum& stratum, const Vector& values) const {
  std::vector<Index> result;
  result.reserve(stratum.steps.size());
  std::priority_queue<std::pair<double, Index>> joined;
  for (Index s = stratum.steps.begin, i = stratum.rows.begin; s < stratum.steps.end; ++s) {
    if (s % 4096 == 0) checkpoint();
    for (; i < steps[s].end; ++i) joined.emplace(values[i], i);
    while (end_step[joined.top().second] <= s) joined.pop();
    result.push_back(joined.top().second);
  }
  return result;
}

double concordance(const Timeline& timeline, Codes ranks) {
  const Index size = std::ranges::max(ranks) + 1;
  RankSums at_risk(size);
  const auto change = [&](Index row, double sign) {
    if (timeline.is_ever_at_risk(row)) {
      at_risk.add(ranks[timeline.order[row]], sign * timeline.weights[row]);
    }
  };
  double agreeing = 0.0;
  double pairs = 0.0;
  Index gone = 0;
  for (const Stratum& stratum : timeline.strata) {
    Index joined = stratum.rows.begin;
    for (Index s = stratum.steps.begin; s < stratum.steps.end; ++s) {
      const Step& step = timeline.steps[s];
      if (s % 4096 == 0) checkpoint();
      for (; joined < step.begin; ++joined) change(joined, 1);
      for (; gone < step.leavers_end; ++gone) change(timeline.leavers[gone], -1);
      for (Index i = step.begin; i < step.end; ++i) {
        const Index rank = ranks[timeline.order[i]];
        agreeing += timeline.weights[i] * (at_risk.below(rank) + at_risk.below(rank + 1)) / 2;
        pairs += timeline.weights[i] * at_risk.below(size);
      }
    }
    for (Index i = stratum.rows.begin; i < joined; ++i) {
      if (timeline.end_step[i] == stratum.steps.end) change(i, -1);
    }
  }
  return agreeing / pairs;
}

}  // namespace hatrix
