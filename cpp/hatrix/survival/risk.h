// The parts of the partial likelihood that depend on the design only through the linear predictor.
// A row's risk is its weight times exp(predictor), and a step is one event time of one stratum.
//
// At a step with d tied events, Efron's rule has d denominators Sₖ = S - (k/d)·D, where S sums the
// risks of all rows at risk and D those of the events. Breslow's has S each time.
//
// To avoid overflow, a step's risks are divided by exp(level). The level is usually the largest
// predictor in the stratum. In a wide stratum, whose predictors lie too far apart for one level, it
// is the largest in the step's own risk set.
#pragma once

#include <algorithm>
#include <cmath>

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

  // The risk of a row at the level of a step at which it is at risk.
  [[nodiscard]] double risk_at(const Timeline& timeline, Index row, Index step) const {
    if (logs.size() == 0 || !timeline.is_ever_at_risk(row)) return risk[row];
    return timeline.weights[row] * std::exp(logs[row] - levels[step]);
  }

  Vector risk;    // It is at the level of the row's first step, or 0 if the row is never at risk.
  Vector levels;  // There is one for each step.
  Vector logs;    // This is a copy of the predictor if any stratum is wide, and otherwise empty.
  std::vector<bool> is_wide;  // There is one for each stratum.
  std::vector<StepSums> steps;
  double loglik = 0.0;
};

// Maintains a running sum over the risk set through one stratum. It calls `add(row, risk)` as a row
// joins, the same with a negative risk as it leaves, `rescale(factor)` where the level changes, and
// `visit(step)` at each event time. Where `restarts(step)` is true, it calls `clear()` and adds the
// rows at risk afresh.
template <class Add, class Rescale, class Clear, class Restarts, class Visit>
void sweep(const Timeline& timeline, const Stratum& stratum, const Risks& risks, const Add& add,
           const Rescale& rescale, const Clear& clear, const Restarts& restarts,
           const Visit& visit) {
  if (stratum.steps.size() == 0) return;
  clear();
  Index joined = stratum.rows.begin;
  Index oldest = joined;  // The rows before this one have left.
  Index gone = timeline.steps[stratum.steps.begin].leavers_end;
  for (Index s = stratum.steps.begin; s < stratum.steps.end; ++s) {
    const Step& step = timeline.steps[s];
    const bool has_leavers = gone < step.leavers_end;
    for (; gone < step.leavers_end; ++gone) {
      add(timeline.leavers[gone], -risks.risk_at(timeline, timeline.leavers[gone], s - 1));
    }
    if (s > stratum.steps.begin && risks.levels[s] != risks.levels[s - 1]) {
      // The cap avoids overflow. A fall in the level that reaches it is followed by a restart.
      rescale(std::exp(std::min(risks.levels[s - 1] - risks.levels[s], 200.0)));
    }
    for (; joined < step.begin; ++joined) add(joined, risks.risk[joined]);
    if (has_leavers && restarts(s)) {
      clear();
      while (oldest < joined && timeline.end_step[oldest] <= s) ++oldest;
      for (Index i = oldest; i < joined; ++i) {
        if (timeline.end_step[i] > s) add(i, risks.risk_at(timeline, i, s));
      }
    }
    visit(s);  // The visitor adds the step's own events to the sum.
    joined = step.end;
  }
}

}  // namespace hatrix
