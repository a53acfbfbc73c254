#include "hatrix/penalized/path.h"

#include "hatrix/core/inspect.h"
#include "hatrix/penalized/quadratic.h"

namespace hatrix {
namespace {

// Longer steps are cut up, since a warm start from far away lets in far too many columns.
constexpr double kLongestStep = 0.7;
constexpr double kSaturation = 1e-3;  // of the null deviance

class GramSolver final : public PathSolver {
 public:
  GramSolver(const Matrix& gram, const Matrix& held_out, const PathOptions& options)
      : gram_(gram / gram(0, 0)),
        held_out_(held_out),
        cols_(gram.cols() - 1),
        limits_(options.limits),
        penalty_(options.shape, {gram_.col(0).head(cols_), gram_.diagonal().head(cols_)},
                 std::sqrt(gram_(cols_, cols_))),
        coef_(Vector::Zero(cols_)),
        gradient_(gram_.col(cols_).head(cols_)) {
    quadratic_.reset(gram_.topLeftCorner(cols_, cols_));
  }

  std::vector<PathPoint> advance(std::span<const double> penalties) override {
    const Strength strength = penalty_.at(penalties[0]);
    quadratic_.solve(strength, limits_.tol, limits_.max_iter, coef_, gradient_);
    PathPoint point = path_point(coef_);
    const auto products = [&](const Matrix& gram) {
      Vector left = gram.col(cols_);
      for (const Index j : point.support) left -= coef_[j] * gram.col(j);
      return left;
    };
    const auto squares = [&](const Vector& left) {
      return std::max(left[cols_] - left.head(cols_).dot(coef_), 0.0);
    };
    const Vector left = products(gram_);
    gradient_ = left.head(cols_);
    point.deviance = squares(left);
    if (held_out_.size() > 0) point.held_out = squares(products(held_out_));
    point.violation = penalty_.shortfall(penalties[0], strength, gradient_, coef_);
    point.converged = point.violation <= std::max(limits_.tol * 2, 1e-6);
    return {point};
  }

  [[nodiscard]] double largest_penalty() const override { return penalty_.largest(gradient_); }
  [[nodiscard]] bool can_saturate() const override { return false; }

 private:
  Matrix gram_;
  const Matrix& held_out_;
  Index cols_;
  IterationLimits limits_;
  Penalty penalty_;
  QuadraticLasso quadratic_;
  Vector coef_;
  Vector gradient_;
};

}  // namespace

PathPoint path_point(const Vector& coef) {
  PathPoint point;
  for (Index j = 0; j < coef.size(); ++j) {
    if (coef[j] != 0) point.support.push_back(j);
  }
  point.values = coef(point.support);
  return point;
}

LassoPath follow_path(PathSolver& solver, const PathOptions& options) {
  LassoPath path;
  path.null_deviance = solver.advance(std::array{kInfinity})[0].deviance;
  const double largest = solver.largest_penalty();
  path.penalties = options.penalties * (options.is_relative && largest > 0 ? largest : 1.0);

  std::vector<double> steps;
  std::vector<bool> is_wanted;
  double last = largest;
  for (const double penalty : path.penalties) {
    while (last * kLongestStep > std::max(penalty, 1e-6 * largest)) {
      steps.push_back(last *= kLongestStep);
      is_wanted.push_back(false);
    }
    steps.push_back(penalty);
    is_wanted.push_back(true);
    last = std::min(last, penalty);
  }

  for (std::size_t done = 0; done < steps.size();) {
    for (PathPoint& point : solver.advance(std::span(steps).subspan(done))) {
      if (!is_wanted[done++]) continue;
      if (options.tick) options.tick();
      if (!point.converged) {
        path.end = PathEnd::unconverged;
      } else if (options.is_relative && solver.can_saturate() && done < steps.size() &&
                 point.deviance < kSaturation * path.null_deviance) {
        path.end = PathEnd::saturated;
      }
      path.points.push_back(std::move(point));
      if (path.end != PathEnd::complete) return path;
    }
  }
  return path;
}

LassoPath gram_path(const Matrix& gram, const Matrix& held_out, const PathOptions& options) {
  if (!gram.allFinite()) throw NonFiniteData();
  GramSolver solver(gram, held_out, options);
  return follow_path(solver, options);
}

}  // namespace hatrix
