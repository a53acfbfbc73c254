// All of the partial likelihood that needs only the linear predictor.
//
// At a step with d tied events, Efron's rule has d denominators Sₖ = S - (k/d)·D, where S sums the
// risks of all rows at risk and D those of the events. Breslow's has S each time.
#pragma once

#include "hatrix/survival/timeline.h"

namespace hatrix {

// Sums over a step's denominators, with f = k/d and the events' mean weight w.
struct StepSums {
  double hazard = 0.0;   // Σ w/Sₖ
  double relief = 0.0;   // Σ w·f/Sₖ: what its own events are spared of that
  double inverse = 0.0;  // 1/S, by which the next three are scaled to stay in range
  double square = 0.0;   // Σ w·(S/Sₖ)²
  double cross = 0.0;    // Σ w·f·(S/Sₖ)²
  double tied = 0.0;     // Σ w·f²·(S/Sₖ)²
  double weight = 0.0;   // of its events
  bool restarts =
      false;  // sums over the risk set are formed afresh here, as leavers had swamped them
};

// Arrays are in the timeline's order.
struct Risks {
  // Keeps its memory for the next call.
  void evaluate(const Timeline& timeline, const Vector& predictor);

  // Each row's expected events, times its weight. With `factors`, each step counts so many times.
  void expected(const Timeline& timeline, RowValues factors, Vector& out) const;

  Vector risk;  // weight · exp(predictor - its stratum's level); 0 if never at risk
  Vector levels;
  std::vector<StepSums> steps;
  double loglik = 0.0;
};

// Keeps a sum over the rows at risk through one stratum: `change(row, sign)`, `clear()`, and then
// `visit(step)`. Where `restarts(step)`, it is formed afresh.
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
    visit(s);  // it adds the step's own events
    joined = step.end;
  }
}

}  // namespace hatrix
