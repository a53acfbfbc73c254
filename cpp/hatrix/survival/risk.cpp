#include "hatrix/survival/risk.h"

#include <cmath>

#include "hatrix/core/compensated.h"
#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

constexpr double kSwamped = 1e-5;

// Σ weight·log(value), with one logarithm for many values of equal weight.
class LogSum {
 public:
  void add(double weight, double value) {
    if (weight != weight_ || !(product_ > 1e-100 && product_ < 1e100) || value < 1e-200) flush();
    weight_ = weight;
    product_ *= value;
  }
  double total() {
    flush();
    return total_.value();
  }

 private:
  void flush() { total_ += {weight_ * std::log(std::exchange(product_, 1.0)), 0.0}; }

  Compensated<double> total_;
  double weight_ = 0.0;
  double product_ = 1.0;
};

}  // namespace

void Risks::evaluate(const Timeline& timeline, const Vector& predictor) {
  risk.resize(timeline.rows());
  levels.resize(std::ssize(timeline.strata));
  steps.resize(timeline.steps.size());
  Compensated<double> linear;
  for (Index k = 0; k < levels.size(); ++k) {
    const Stratum& stratum = timeline.strata[k];
    double level = -kInfinity;
    for (Index i = stratum.rows.begin; i < stratum.rows.end; ++i) {
      if (timeline.is_ever_at_risk(i)) level = std::max(level, predictor[i]);
    }
    levels[k] = stratum.steps.size() > 0 ? level : 0.0;
    risk.segment(stratum.rows.begin, stratum.rows.size()) =
        predictor.segment(stratum.rows.begin, stratum.rows.size()).array() - levels[k];
    for (Index s = stratum.steps.begin; s < stratum.steps.end; ++s) {
      double sum = 0.0;
      for (Index i = timeline.steps[s].begin; i < timeline.steps[s].end; ++i) {
        sum += timeline.weights[i] * risk[i];
      }
      linear += {sum, 0.0};
    }
  }
  risk = risk.array().min(0.0).exp() * timeline.weights.array();
  for (Index i = 0; i < risk.size(); ++i) risk[i] = timeline.is_ever_at_risk(i) ? risk[i] : 0.0;
  checkpoint();

  LogSum logs;
  double others = 0.0;  // The total risk of the risk set, without the current step's events.
  double peak = 0.0;
  const auto visit = [&](Index s) {
    const Step& step = timeline.steps[s];
    double tied = 0.0;
    double weight = 0.0;
    for (Index i = step.begin; i < step.end; ++i) {
      tied += risk[i];
      weight += timeline.weights[i];
    }
    const double total = others + tied;
    const double inverse = 1 / total;
    StepSums sums{.inverse = inverse, .weight = weight, .restarts = steps[s].restarts};
    const Index count = timeline.efron ? step.end - step.begin : 1;
    if (count == 1) {
      sums.hazard = weight * inverse;
      sums.square = weight;
      logs.add(weight, total);
    }
    const double part = count == 1 ? 1.0 : 1.0 / static_cast<double>(count);
    for (Index k = 0; k < count && count > 1; ++k) {
      const double f = static_cast<double>(k) * part;
      const double denominator = total - f * tied;
      const double ratio = total / denominator;
      const double share = weight * part * ratio;
      sums.hazard += share * inverse;
      sums.relief += f * share * inverse;
      sums.square += share * ratio;
      sums.cross += f * share * ratio;
      sums.tied += f * f * share * ratio;
      logs.add(weight * part, denominator);
    }
    steps[s] = sums;
    others = total;
    peak = std::max(peak, total);
  };
  for (const Stratum& stratum : timeline.strata) {
    sweep(
        timeline, stratum, [&](Index i, double sign) { others += sign * risk[i]; },
        [&] { others = peak = 0.0; },
        [&](Index s) {
          return steps[s].restarts = others + risk[timeline.steps[s].begin] < kSwamped * peak;
        },
        visit);
  }
  loglik = linear.value() - logs.total();
}

void Risks::expected(const Timeline& timeline, RowValues factors, Vector& out) const {
  const auto factor = [&](Index s) { return factors.empty() ? 1.0 : factors[s]; };
  out.resize(timeline.rows());
  // The cumulative hazard at each step. It accumulates forward in time, against the order of the
  // steps.
  std::vector<Compensated<double>> before;
  for (const Stratum& stratum : timeline.strata) {
    const Index first = stratum.steps.begin;
    before.assign(stratum.steps.size() + 1, {});
    for (Index s = stratum.steps.size() - 1; s >= 0; --s) {
      before[s] = before[s + 1];
      before[s] += {factor(first + s) * steps[first + s].hazard, 0.0};
    }
    for (Index i = stratum.rows.begin; i < stratum.rows.end; ++i) {
      const Compensated<double>& exit = before[timeline.first_step[i] - first];
      const Compensated<double>& entry = before[timeline.end_step[i] - first];
      out[i] = risk[i] * ((exit.high - entry.high) + (exit.low - entry.low));
    }
  }
  for (Index s = 0; s < std::ssize(steps) && timeline.efron; ++s) {
    for (Index i = timeline.steps[s].begin; i < timeline.steps[s].end; ++i) {
      out[i] -= risk[i] * factor(s) * steps[s].relief;
    }
  }
}

}  // namespace hatrix
