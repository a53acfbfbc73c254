// The parts of the partial likelihood that depend on the design only through the linear predictor.
// A row's risk is its weight times exp(predictor), and a step is one event time of one stratum.
//
// At a step with d tied events, Efron's rule has d denominators Sₖ = S - (k/d)·D, where S sums the
// risks of all rows at risk and D those of the events. Breslow's has S each time.
#pragma once

#include "hatrix/survival/timeline.h"

namespace hatrix {

// Sums over a step's denominators, with f = k/d and the events' mean weight w.
struct StepSums {
  double hazard = 0.0;   // Σ w/Sₖ
  double relief = 0.0;   // Σ w·f/Sₖ, the part of that hazard that the tied events do not bear.
  double inverse = 0.0;  // 1/S. The next three sums are multiplied by S² to keep them in range.
  double square = 0.0;   // Σ w·(S/Sₖ)²
  double cross = 0.0;    // Σ w·f·(S/Sₖ)²
  double tied = 0.0;     // Σ w·f²·(S/Sₖ)²
  double weight = 0.0;   // The total weight of the step's events.
  // If set, sums over the risk set are computed afresh at this step, because subtracting the rows
  // that have left would lose too many digits.
  bool restarts = false;
};

// The risks and the partial likelihood at one linear predictor. Arrays are in the timeline's order.
struct Risks {
  // Fills in the fields, reusing the memory of the previous call.
  void evaluate(const Timeline& timeline, const Vector& predictor);

  // Computes each row's expected number of events, times its weight. If `factors` is given, the
  // hazard of each step is multiplied by its factor.
  void expected(const Timeline& timeline, RowValues factors, Vector& out) const;

  Vector risk;    // It is weight·exp(predictor - level), or 0 for a row that is never at risk.
  Vector levels;  // The largest predictor in each stratum, which is subtracted to avoid overflow.
  std::vector<StepSums> steps;
  double loglik = 0.0;
};

// Maintains a running sum over the risk set through one stratum. It calls `change(row, sign)` as a
// row joins or leaves, and `visit(step)` at each event time. Where `restarts(step)` is true, it
// calls `clear()` and adds the rows at risk afresh.
template <class Change, class Clear, class Restarts, class Visit>
void sweep(const Timeline& timeline, const Stratum& stratum, const Change& change,
           const Clear& clear, const Restarts& restarts, const Visit& visit) {
  if (stratum.steps.size() == 0) return;
  clear();
  Index joined = stratum.rows.begin;
  Index gone = timeline.steps[stratum.steps.begin].leavers_end;
  for (Index s = stratum.steps.begin; s < stratum.steps.end; ++s) {
    const Step& step = timeline.steps[s];
    const bool has_leavers = gone < step.leavers_end;
    for (; gone < step.leavers_end; ++gone) change(timeline.leavers[gone], -1.0);
    for (; joined < step.begin; ++joined) change(joined, 1.0);
    if (has_leavers && restarts(s)) {
      clear();
      for (Index i = stratum.rows.begin; i < joined; ++i) {
        if (timeline.end_step[i] > s) change(i, 1.0);
      }
    }
    visit(s);  // The visitor adds the step's own events to the sum.
    joined = step.end;
  }
}

}  // namespace hatrix
