#include "hatrix/penalized/lars.h"

#include "hatrix/core/cholesky.h"
#include "hatrix/core/inspect.h"
#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

// The columns in the model, with their columns of the Gram matrix.
class LarsModel {
 public:
  LarsModel(const Columns& columns, const Vector& weights) : columns_(columns), weights_(weights) {
    if (columns.cols() <= std::min<Index>(columns.rows(), 2000)) {
      whole_ = columns.gram(column_range(0, columns.cols()), 0, weights);
    }
  }

  [[nodiscard]] const ColumnSet& active() const { return active_; }

  // Refuses a column that the others explain.
  bool add(Index j) {
    Vector products = whole_.size() > 0
                          ? Vector(whole_.col(j))
                          : Vector(columns_.correlate_all(
                                columns_.combine({j}, Vector::Ones(1)).cwiseProduct(weights_)));
    if (!factor_.try_append(products(active_), products[j], 100 * kDependentPivot * products[j]))
      return false;
    active_.push_back(j);
    products_.push_back(std::move(products));
    return true;
  }

  void remove(Index k) {
    factor_.remove(k);
    active_.erase(active_.begin() + k);
    products_.erase(products_.begin() + k);
  }

  // The change of the coefficients that takes `pull` from their gradient, and what it takes from
  // all.
  [[nodiscard]] std::pair<Vector, Vector> respond(const Vector& pull) const {
    const Vector step = factor_.solve(pull(active_));
    Vector fall = Vector::Zero(pull.size());
    for (Index k = 0; k < step.size(); ++k) fall += step[k] * products_[k];
    return {step, fall};
  }

 private:
  const Columns& columns_;
  const Vector& weights_;
  Matrix whole_;
  UpdatableCholesky factor_;
  ColumnSet active_;
  std::vector<Vector> products_;
};

}  // namespace

LassoPath lars_path(Columns& columns, const GlmData& data, const PenaltyShape& shape,
                    Index max_knots) {
  const Index cols = columns.cols();
  Vector weights = Vector::Zero(columns.padded_rows());
  Vector y = weights;
  for (Index i = 0; i < columns.rows(); ++i) {
    weights[i] = data.weights.empty() ? 1.0 : data.weights[i];
    y[i] = data.y[i];
  }
  weights /= weights.sum();
  const Moments moments = columns.moments(weights);
  if (!moments.square.allFinite()) throw NonFiniteData();
  const double squares = y.cwiseAbs2().dot(weights);
  const Penalty penalty(shape, moments, std::sqrt(squares));
  const Vector unit = penalty.at(1.0).l1;
  const Vector target = columns.correlate_all(y.cwiseProduct(weights));

  LarsModel model(columns, weights);
  for (Index j = 0; j < cols; ++j) {
    if (unit[j] == 0) model.add(j);
  }
  LassoPath path;
  std::vector<double> knots;
  Vector pull = Vector::Zero(cols);  // sign × unit, in the active columns
  std::vector<bool> is_barred(cols, false);
  Index newest = -1;  // the last column to enter or leave: its own knot is behind it
  double lambda = kInfinity;
  while (lambda > 0 && std::ssize(knots) < max_knots) {
    checkpoint();
    // On this stretch the coefficients are end - λ·slope, and the gradient is rest + λ·turn.
    const auto [end, explained] = model.respond(target);
    const auto [slope, turn] = model.respond(pull);
    const Vector rest = target - explained;
    double next = 0.0;
    Index entering = -1;
    Index leaving = -1;
    for (Index j = 0; j < cols; ++j) {
      if (pull[j] != 0 || is_barred[j] || unit[j] == 0 || unit[j] == kInfinity) continue;
      if (rest[j] * rest[j] <= 1e-24 * squares * moments.square[j]) continue;
      const double reach = std::abs(rest[j]) / (unit[j] - std::copysign(1.0, rest[j]) * turn[j]);
      if (reach > next && (j != newest || reach < lambda * (1 - 1e-9))) {
        next = std::min(reach, lambda);
        entering = j;
      }
    }
    for (Index k = 0; k < end.size(); ++k) {
      const Index j = model.active()[k];
      if (j == newest || !(end[k] * pull[j] < 0) || end[k] / slope[k] <= next) continue;
      next = std::min(end[k] / slope[k], lambda);
      leaving = k;
    }
    Vector coef = Vector::Zero(cols);
    coef(model.active()) = end - next * slope;
    if (leaving >= 0) {
      newest = model.active()[leaving];
      coef[newest] = pull[newest] = 0.0;
      model.remove(leaving);
      is_barred.assign(cols, false);
    } else if (entering >= 0) {
      if (!model.add(entering)) {
        is_barred[entering] = true;
        continue;
      }
      newest = entering;
      pull[entering] = std::copysign(unit[entering], rest[entering]);
    }
    if (next < lambda * (1 - 1e-12)) {
      const Vector gradient = rest + next * turn;
      PathPoint& point = path.points.emplace_back(path_point(coef));
      point.deviance = std::max(squares - coef.dot(target + gradient), 0.0);
      point.violation = penalty.shortfall(next, penalty.at(next), gradient, coef);
      point.converged = true;
      knots.push_back(next);
    }
    lambda = next;
  }
  path.penalties = Eigen::Map<Vector>(knots.data(), std::ssize(knots));
  path.null_deviance = path.points[0].deviance;
  return path;
}

}  // namespace hatrix
