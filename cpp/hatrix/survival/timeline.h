// Survival data as one sweep: through each stratum, from its last event time back to its first.
//
// A step is one event time of one stratum. Rows are numbered in the order in which the sweep meets
// them, so each is at risk for a run of steps.
#pragma once

#include <vector>

#include "hatrix/core/types.h"

namespace hatrix {

// Times are ranks from 0, so that one rule has decided all ties. Empty spans are optional ones.
struct SurvivalData {
  Codes exits;
  Codes entries;
  Codes strata;
  RowValues events;  // 0 or 1
  RowValues weights;
  RowValues offset;
  bool efron = true;
};

struct Step {
  std::int32_t begin = 0;  // its events are these rows, and all rows before them have joined
  std::int32_t end = 0;
  std::int32_t leavers_end = 0;  // this many leavers have gone
};

struct Stratum {
  RowRange rows;
  RowRange steps;
};

struct Timeline {
  explicit Timeline(const SurvivalData& data);

  [[nodiscard]] Index rows() const { return std::ssize(order); }
  [[nodiscard]] bool is_ever_at_risk(Index row) const { return first_step[row] < end_step[row]; }
  // In this order. Empty values are all `otherwise`.
  [[nodiscard]] Vector sorted(RowValues values, double otherwise) const;

  std::vector<std::int64_t> order;  // the data's row behind each row here
  std::vector<std::int32_t> first_step;
  std::vector<std::int32_t> end_step;
  std::vector<std::int32_t> leavers;  // rows that leave before their stratum ends, as they leave
  std::vector<Step> steps;
  std::vector<Stratum> strata;
  Vector weights;
  bool efron;
};

// Harrell's: the weighted share of comparable pairs in which the earlier event has the higher
// rank, with ties as halves. `ranks` are from 0, in the data's order.
double concordance(const Timeline& timeline, Codes ranks);

}  // namespace hatrix
