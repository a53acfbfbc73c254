// Survival data sorted for a sweep, which is one walk through each stratum from its last event time
// back to its first. A row joins the risk set at its exit time, and leaves it at its entry time.
//
// A step is one event time of one stratum. Rows are numbered in the order in which the sweep meets
// them, so each is at risk for a run of steps.
#pragma once

#include <vector>

#include "hatrix/core/types.h"

namespace hatrix {

// Times are given as ranks from 0, so ties have already been decided. `entries`, `strata`,
// `weights` and `offset` may be empty.
struct SurvivalData {
  Codes exits;
  Codes entries;
  Codes strata;
  RowValues events;  // It is 1 for an event and 0 for a censored row.
  RowValues weights;
  RowValues offset;
  bool efron = true;
};

struct Step {
  // The events are the rows from `begin` to `end`. All earlier rows have joined the risk set.
  std::int32_t begin = 0;
  std::int32_t end = 0;
  std::int32_t leavers_end = 0;  // This many of the timeline's `leavers` have left by this step.
};

struct Stratum {
  RowRange rows;
  RowRange steps;
};

struct Timeline {
  explicit Timeline(const SurvivalData& data);

  [[nodiscard]] Index rows() const { return std::ssize(order); }
  [[nodiscard]] bool is_ever_at_risk(Index row) const { return first_step[row] < end_step[row]; }
  // Puts values in the timeline's order. If `values` is empty, every row gets `otherwise`.
  [[nodiscard]] Vector sorted(RowValues values, double otherwise) const;
  // Returns the row at risk with the largest value, for each step of a stratum.
  [[nodiscard]] std::vector<Index> leaders(const Stratum& stratum, const Vector& values) const;

  std::vector<Index> order;  // The position in the data of each sorted row.
  std::vector<std::int32_t> first_step;
  std::vector<std::int32_t> end_step;
  // The rows with delayed entry that leave the risk set before their stratum ends, in the order in
  // which they leave.
  std::vector<std::int32_t> leavers;
  std::vector<Step> steps;
  std::vector<Stratum> strata;
  Vector weights;
  bool efron;
};

// Harrell's concordance is the weighted share of comparable pairs in which the earlier event has
// the higher predicted risk, with ties counted as halves. `ranks` ranks those risks from 0, in the
// data's order.
double concordance(const Timeline& timeline, Codes ranks);

}  // namespace hatrix
