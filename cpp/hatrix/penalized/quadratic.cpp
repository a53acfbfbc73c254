#include "hatrix/penalized/quadratic.h"

#include <algorithm>
#include <cmath>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

// In these first rounds all coefficients that change sign leave at once. That is usually quicker,
// but can cycle; later rounds stop at the first change, and so always descend.
constexpr int kBoldRounds = 6;

// The gradient that is left once the penalty has pulled on a coefficient that is not zero.
double imbalance(const Strength& strength, Index j, double gradient, double coef) {
  return gradient - strength.l2[j] * coef - std::copysign(strength.l1[j], coef);
}

}  // namespace

void QuadraticLasso::reset(Matrix gram) {
  gram_ = std::move(gram);
  size_ = gram_.cols();
  factor_.clear();
  active_.clear();
}

void QuadraticLasso::grow(const Matrix& columns) {
  const Index total = columns.rows();
  if (total > gram_.cols()) {
    const Index room = round_up(total + total / 2, 16) + 8;
    Matrix larger(room, room);
    larger.topLeftCorner(size_, size_) = gram_.topLeftCorner(size_, size_);
    gram_.swap(larger);
  }
  gram_.block(0, size_, total, columns.cols()) = columns;
  gram_.block(size_, 0, columns.cols(), size_) = columns.topRows(size_).transpose();
  size_ = total;
}

void QuadraticLasso::keep(const ColumnSet& kept) {
  for (Index k = std::ssize(active_) - 1; k >= 0; --k) {
    const auto found = std::ranges::lower_bound(kept, active_[k]);
    if (found == kept.end() || *found != active_[k]) {
      drop(k);
    } else {
      active_[k] = found - kept.begin();
    }
  }
  size_ = std::ssize(kept);
  for (Index j = 0; j < size_; ++j) {
    for (Index i = 0; i < size_; ++i) gram_(i, j) = gram_(kept[i], kept[j]);
  }
}

void QuadraticLasso::drop(Index k) {
  factor_.remove(k);
  active_.erase(active_.begin() + k);
}

// In one sweep of the factor. It stops at the first column that the active ones explain.
void QuadraticLasso::admit_independent(const ColumnSet& entering, const Strength& strength) {
  const Index known = std::ssize(active_);
  Matrix rows = gram_(active_, entering);
  const Index width = ceil_div(rows.cols(), available_threads());  // columns do not mix
  parallel_for(ceil_div(rows.cols(), width), 2.0 * known * rows.size(), [&](Index task) {
    factor_.forward(rows.middleCols(task * width, std::min(width, rows.cols() - task * width)));
  });
  for (Index k = 0; k < rows.cols(); ++k) {
    const Index j = entering[k];
    Vector row = column(j)(active_);
    row.head(known) = rows.col(k);
    factor_.forward_rest(row, known);
    const double diagonal = gram_(j, j) + strength.l2[j];
    const double left = diagonal - row.squaredNorm();
    if (!(left > kDependentPivot * diagonal)) return;
    factor_.append(row, std::sqrt(left));
    active_.push_back(j);
  }
}

// A column that the active ones explain cannot join the factor. The coefficients then slide along
// that dependency, which leaves the fit and the gradient as they are, until one of them is zero.
void QuadraticLasso::admit(Index j, const Strength& strength, Vector& coef,
                           const Vector& gradient) {
  while (coef[j] != 0) {
    Vector row = column(j)(active_);
    factor_.forward(row);
    const double diagonal = gram_(j, j) + strength.l2[j];
    const double left = diagonal - row.squaredNorm();
    if (left > kDependentPivot * diagonal) {
      factor_.append(row, std::sqrt(left));
      active_.push_back(j);
      return;
    }
    factor_.backward(row);
    double slope = imbalance(strength, j, gradient[j], coef[j]);
    for (Index k = 0; k < row.size(); ++k) {
      const Index i = active_[k];
      slope -= row[k] * imbalance(strength, i, gradient[i], coef[i]);
    }
    const bool grows = slope * std::copysign(1.0, coef[j]) > 1e-8 * strength.yardstick[j];
    double step = 0.0;
    Index leaving = -1;
    for (const double direction : {grows ? coef[j] : -coef[j], -coef[j]}) {
      step = direction == coef[j] ? kInfinity : 1.0;
      for (Index k = 0; k < row.size(); ++k) {
        const Index i = active_[k];
        const double reach = coef[i] / (direction * row[k]);
        const bool matters = row[k] * row[k] * gram_(i, i) > 1e-16 * diagonal;
        if (matters && strength.l1[i] > 0 && reach > 0 && reach < step) {
          step = reach;
          leaving = k;
        }
      }
      if (step == kInfinity) continue;
      step *= direction;
      break;
    }
    coef(active_) -= step * row;
    coef[j] += step;
    if (leaving < 0) return;
    coef[active_[leaving]] = 0.0;
    drop(leaving);
  }
}

void QuadraticLasso::newton(const Strength& strength, bool is_bold, Vector& coef,
                            const Vector& gradient) {
  Vector left = Vector::Zero(size_);
  for (const Index j : active_) left[j] = imbalance(strength, j, gradient[j], coef[j]);
  for (bool crossed = true; crossed;) {
    checkpoint();
    const Vector step = factor_.solve(left(active_));
    ColumnSet crossing;
    double share = 1.0;
    for (Index k = step.size() - 1; k >= 0; --k) {
      const double value = coef[active_[k]];
      if (strength.l1[active_[k]] == 0 || (value + step[k]) * std::copysign(1.0, value) > 0)
        continue;
      if (is_bold) {
        crossing.push_back(k);
      } else if (const double reach = value == 0 ? 0.0 : -value / step[k]; reach <= share) {
        share = reach;
        crossing = {k};
      }
    }
    coef(active_) += share * step;
    left *= 1 - share;
    for (const Index k : crossing) {
      left += std::exchange(coef[active_[k]], 0.0) * column(active_[k]);
      drop(k);
    }
    crossed = !crossing.empty();
  }
}

void QuadraticLasso::follow(const Vector& change, Vector& gradient) const {
  ColumnSet moved;
  for (Index j = 0; j < size_; ++j) {
    if (change[j] != 0) moved.push_back(j);
  }
  // Each row has its own sum, so the cuts may depend on the threads.
  const Index height = round_up(ceil_div(size_ + 1, available_threads()), 8);
  parallel_for(ceil_div(size_, height), 12.0 * size_ * std::ssize(moved), [&](Index task) {
    const Index top = task * height;
    auto rows = gradient.segment(top, std::min(height, size_ - top));
    const auto part = [&](Index k) {
      return change[moved[k]] * gram_.col(moved[k]).segment(top, rows.size());
    };
    Index k = 0;
    for (; k + 4 <= std::ssize(moved); k += 4) {
      rows -= (part(k) + part(k + 1)) + (part(k + 2) + part(k + 3));
    }
    for (; k < std::ssize(moved); ++k) rows -= part(k);
  });
}

void QuadraticLasso::solve(const Strength& strength, double tol, int max_rounds, Vector& coef,
                           Vector& gradient) {
  if (!active_.empty() && ridge_ != Vector(strength.l2(active_))) {
    factor_.clear();
    active_.clear();
  }
  std::vector<bool> is_active;
  for (int round = 0; round < max_rounds; ++round) {
    is_active.assign(size_, false);
    for (Index k = std::ssize(active_) - 1; k >= 0; --k) {
      is_active[active_[k]] = true;
      if (coef[active_[k]] == 0) drop(k);
    }
    const Vector before = coef;
    ColumnSet entering;
    for (Index j = 0; j < size_; ++j) {
      if (is_active[j] || coef[j] == 0) continue;
      entering.push_back(j);
    }
    for (auto at = entering.begin(); entering.end() - at >= 4 && active_.size() >= 64;) {
      checkpoint();
      const auto end = at + std::min<Index>(entering.end() - at, 48);
      admit_independent({std::exchange(at, end), end}, strength);
    }
    for (const Index j : active_) is_active[j] = true;
    for (const Index j : entering) {
      if (is_active[j] || coef[j] == 0) continue;
      checkpoint();
      admit(j, strength, coef, gradient);
    }
    newton(strength, round < kBoldRounds, coef, gradient);
    follow(coef - before, gradient);
    if (strength.violation(gradient, coef) <= tol) break;

    for (Index j = 0; j < size_; ++j) {
      if (coef[j] != 0 || strength.violation(j, gradient[j], 0.0) <= tol / 2) continue;
      coef[j] = strength.minimize(j, gradient[j], 0.0, gram_(j, j));
      gradient -= coef[j] * column(j);
    }
  }
  ridge_ = strength.l2(active_);
}

}  // namespace hatrix
