#include "hatrix/penalized/working_set.h"

#include "hatrix/core/pass.h"
#include "hatrix/penalized/descent.h"

namespace hatrix {
namespace {

constexpr double kClose = 0.96;  // a gradient's share of its penalty

}  // namespace

LossState evaluate_loss(const Likelihood& likelihood, Vector predictor) {
  struct Deviance {
    double total = 0.0;
    void merge(const Deviance& other) { total += other.total; }
  };
  const Index size = predictor.size();
  LossState state{std::move(predictor), Vector::Zero(size), Vector::Zero(size)};
  const RowModel model = likelihood.model(Information::expected);
  const auto add = [&](RowRange range) {
    Deviance part;
    for (Index i = range.begin; i < range.end; i += kPanelRows) {
      const RowRange rows{i, std::min(i + kPanelRows, range.end)};
      part.total +=
          model(rows, &state.predictor[i], &state.curvature[i], &state.scores[i]).objective;
    }
    return part;
  };
  state.deviance = Chunks(std::ssize(likelihood.data().y), 200, 1).reduce(add).total;
  return state;
}

WorkingSet::WorkingSet(Columns& columns, const Likelihood& likelihood, IterationLimits limits)
    : columns_(columns),
      likelihood_(likelihood),
      limits_(limits),
      is_linear_(likelihood.family().link == Link::identity),
      coef_(Vector::Zero(columns.cols())),
      gradient_(Vector::Zero(columns.cols())),
      state_(evaluate_loss(likelihood, Vector::Zero(columns.padded_rows()))) {
  gram_weights_ = state_.curvature;
}

void WorkingSet::restart(ColumnSet candidates, const Vector& coef) {
  candidates_ = std::move(candidates);
  prune([&](Index j) { return std::ranges::binary_search(candidates_, j); });
  Vector outside = coef;
  outside(working_).setZero();
  columns_.focus(candidates_, !has_gram_);
  ColumnSet fresh;
  for (const Index j : candidates_) {
    if (outside[j] != 0) fresh.push_back(j);
  }
  extend(fresh, false);
  if (coef != coef_) {
    coef_ = coef;
    state_ = evaluate_loss(likelihood_, columns_.combine(working_, coef_(working_)));
  }
  gradient_(candidates_) = columns_.correlate(candidates_, state_.scores);
}

void WorkingSet::prune(const std::function<bool(Index)>& stays) {
  ColumnSet places;
  for (Index k = 0; k < std::ssize(working_); ++k) {
    if (stays(working_[k])) places.push_back(k);
  }
  if (places.size() == working_.size()) return;
  if (has_gram_) quadratic_.keep(places);
  for (Index& place : places) place = working_[place];
  working_ = std::move(places);
}

void WorkingSet::extend(const ColumnSet& fresh, bool renews) {
  const Index known = std::ssize(working_);
  working_.insert(working_.end(), fresh.begin(), fresh.end());
  if (has_gram_ && std::ssize(working_) > columns_.gram_limit()) {
    has_gram_ = false;
    quadratic_.reset({});
    columns_.focus(candidates_, true);
  }
  if (has_gram_ && renews) {
    gram_weights_ = state_.curvature;
    std::ranges::sort(working_);
    quadratic_.reset(columns_.gram(working_, 0, gram_weights_));
  } else if (has_gram_ && !fresh.empty()) {
    quadratic_.grow(columns_.gram(working_, known, gram_weights_));
  }
}

bool WorkingSet::move_to(Vector target, const Strength& strength, const ColumnSet& stale) {
  const Vector start = coef_(working_);
  const double before = state_.deviance / 2 + strength.value(start);
  Vector predictor = columns_.combine(working_, target);
  for (int halvings = 0; halvings < 60; ++halvings) {
    LossState trial = evaluate_loss(likelihood_, predictor);
    if (is_linear_ || trial.deviance / 2 + strength.value(target) <= before * (1 + 1e-13) + 1e-15) {
      state_ = std::move(trial);
      coef_(working_) = target;
      gradient_(stale) = columns_.correlate(stale, state_.scores);
      return true;
    }
    target = (target + start) / 2;
    predictor = (predictor + state_.predictor) / 2;
  }
  return false;
}

bool WorkingSet::solve(const Strength& strength) {
  const auto stays = [&](Index j) {
    return coef_[j] != 0 || std::abs(gradient_[j]) > 0.8 * strength.l1[j];
  };
  if (8 * std::ranges::count_if(working_, stays) < 7 * std::ssize(working_) - 200) prune(stays);
  double previous = kInfinity;
  std::vector<bool> is_working;
  for (int iteration = 0;; ++iteration) {
    is_working.assign(coef_.size(), false);
    double inside = 0.0;
    for (const Index j : working_) {
      is_working[j] = true;
      inside = std::max(inside, strength.violation(j, gradient_[j], coef_[j]));
    }
    const auto excess = [&](Index j) { return strength.violation(j, gradient_[j], 0.0); };
    ColumnSet fresh;
    for (const Index j : candidates_) {
      if (!is_working[j] && excess(j) > limits_.tol) fresh.push_back(j);
    }
    if (fresh.empty() && inside <= limits_.tol) return true;
    if (iteration >= limits_.max_iter) return false;
    // Those that are close come along, which usually saves another round.
    for (const Index j : fresh.empty() ? ColumnSet() : candidates_) {
      const bool is_close = std::abs(gradient_[j]) > kClose * strength.l1[j];
      if (!is_working[j] && is_close && excess(j) <= limits_.tol) fresh.push_back(j);
    }
    // Correlated columns break the conditions together, and a few of them mend that for all.
    const auto most = static_cast<Index>(50 + working_.size() / 2);
    if (std::ssize(fresh) > most) {
      std::ranges::nth_element(fresh, fresh.begin() + most, std::greater(),
                               [&](Index j) { return std::abs(gradient_[j]) / strength.l1[j]; });
      fresh.resize(most);
    }
    extend(fresh, !is_linear_ && inside > limits_.tol && inside > 0.1 * previous);
    previous = inside;
    for (const Index j : fresh) previous = std::max(previous, excess(j));

    const Strength local = strength.of(working_);
    Vector target = coef_(working_);
    ColumnSet stale = candidates_;
    if (has_gram_) {
      Vector gradient = gradient_(working_);
      quadratic_.solve(local, limits_.tol / 2, limits_.max_iter, target, gradient);
      // A linear model's quadratic is exact, and a pass over all columns checks it later.
      if (is_linear_ && std::ssize(candidates_) < columns_.cols()) {
        gradient_(working_) = gradient;
        for (const Index j : fresh) is_working[j] = true;
        std::erase_if(stale, [&](Index j) { return is_working[j]; });
      }
    } else {
      const double tol = std::max(limits_.tol / 4, 1e-2 * previous);
      descend(columns_, working_, local, state_.curvature, state_.scores, tol, target);
    }
    if (!move_to(std::move(target), local, stale)) return false;
  }
}

}  // namespace hatrix
