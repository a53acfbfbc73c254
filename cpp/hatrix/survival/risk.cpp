#include "hatrix/survival/risk.h"

#include <cmath>

#include "hatrix/core/compensated.h"
#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

constexpr double kSwamped = 1e-5;
// A stratum is wide if its predictors span more than this. The limit is lower if rows leave the
// risk set, because their cumulative hazards are differences.
constexpr double kWide = 300.0;
constexpr double kWideWithLeavers = 25.0;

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

// Sums the hazards of any run of a stratum's steps without subtraction, by a segment tree.
class HazardTree {
 public:
  HazardTree(const Risks& risks, RowRange steps, RowValues factors)
      : steps_(steps), nodes_(2 * steps.size()) {
    for (Index s = steps.begin; s < steps.end; ++s) {
      nodes_[leaf(s)] = {risks.levels[s],
                         (factors.empty() ? 1.0 : factors[s]) * risks.steps[s].hazard};
    }
    for (Index k = steps.size() - 1; k > 0; --k) {
      const double level = std::min(nodes_[2 * k].level, nodes_[2 * k + 1].level);
      nodes_[k] = {level, at(2 * k, level) + at(2 * k + 1, level)};
    }
  }

  // The cumulative hazard of a row with this predictor, from step `begin` up to `end`.
  [[nodiscard]] double sum(Index begin, Index end, double predictor) const {
    double total = 0.0;
    for (Index low = leaf(begin), high = leaf(end); low < high; low /= 2, high /= 2) {
      if (low % 2 == 1) total += at(low++, predictor);
      if (high % 2 == 1) total += at(--high, predictor);
    }
    return total;
  }

 private:
  struct Node {
    double level = 0.0;
    double hazard = 0.0;  // It is the hazard of a row whose predictor equals the level.
  };

  [[nodiscard]] Index leaf(Index step) const { return steps_.size() + step - steps_.begin; }
  [[nodiscard]] double at(Index node, double predictor) const {
    return nodes_[node].hazard * std::exp(predictor - nodes_[node].level);
  }

  RowRange steps_;
  std::vector<Node> nodes_;
};

// Sets the levels of a stratum's steps, and its rows' predictors less those levels. Returns whether
// the stratum is wide.
bool set_levels(const Timeline& timeline, const Stratum& stratum, const Vector& predictor,
                Vector& levels, Vector& relative) {
  const auto [rows, steps] = stratum;
  double high = -kInfinity;
  double low = kInfinity;
  for (Index i = rows.begin; i < rows.end; ++i) {
    if (!timeline.is_ever_at_risk(i)) continue;
    high = std::max(high, predictor[i]);
    low = std::min(low, predictor[i]);
  }
  levels.segment(steps.begin, steps.size()).setConstant(high);
  relative.segment(rows.begin, rows.size()) =
      predictor.segment(rows.begin, rows.size()).array() - (steps.size() > 0 ? high : 0.0);
  if (!(high - low > (timeline.leavers.empty() ? kWide : kWideWithLeavers))) return false;
  for (Index s = steps.begin; const Index leader : timeline.leaders(stratum, predictor)) {
    levels[s++] = predictor[leader];
  }
  for (Index i = rows.begin; i < rows.end; ++i) {
    if (timeline.is_ever_at_risk(i)) relative[i] = predictor[i] - levels[timeline.first_step[i]];
  }
  return true;
}

}  // namespace

void Risks::evaluate(const Timeline& timeline, const Vector& predictor) {
  risk.resize(timeline.rows());
  levels.resize(std::ssize(timeline.steps));
  logs.resize(0);
  is_wide.clear();
  steps.resize(timeline.steps.size());
  Compensated<double> linear;
  for (const Stratum& stratum : timeline.strata) {
    is_wide.push_back(set_levels(timeline, stratum, predictor, levels, risk));
    if (is_wide.back() && logs.size() == 0) logs = predictor;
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

  LogSum denominators;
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
      denominators.add(weight, total);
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
      denominators.add(weight * part, denominator);
    }
    steps[s] = sums;
    others = total;
    peak = std::max(peak, total);
  };
  for (const Stratum& stratum : timeline.strata) {
    sweep(
        timeline, stratum, *this, [&](Index /*row*/, double amount) { others += amount; },
        [&](double factor) {
          others *= factor;
          peak *= factor;
        },
        [&] { others = peak = 0.0; },
        [&](Index s) {
          return steps[s].restarts = others + risk[timeline.steps[s].begin] < kSwamped * peak;
        },
        visit);
  }
  loglik = linear.value() - denominators.total();
}

void Risks::expected(const Timeline& timeline, RowValues factors, Vector& out) const {
  const auto factor = [&](Index s) { return factors.empty() ? 1.0 : factors[s]; };
  out.resize(timeline.rows());
  // The cumulative hazard at each step. It accumulates forward in time, against the order of the
  // steps.
  std::vector<Compensated<double>> before;
  for (Index k = 0; const Stratum& stratum : timeline.strata) {
    if (is_wide[k++]) {
      const HazardTree tree(*this, stratum.steps, factors);
      for (Index i = stratum.rows.begin; i < stratum.rows.end; ++i) {
        out[i] =
            timeline.weights[i] * tree.sum(timeline.first_step[i], timeline.end_step[i], logs[i]);
      }
      continue;
    }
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
