// The elastic net along decreasing penalties, each solution starting from the one before.
#pragma once

#include <functional>

#include "hatrix/glm/likelihood.h"
#include "hatrix/penalized/columns.h"

namespace hatrix {

struct PathOptions {
  PenaltyShape shape;
  Vector penalties;          // decreasing
  bool is_relative = false;  // they are shares of the largest, and the path may end when saturated
  IterationLimits limits;
  std::function<void()> tick;  // if given, called from any thread after each penalty
};

struct PathPoint {
  ColumnSet support;
  Vector values;           // of the working coefficients there
  double deviance = 0.0;   // over the total weight
  double held_out = 0.0;   // the deviance of the rows left out
  double violation = 0.0;  // as a share of the penalty
  bool converged = false;
};

enum class PathEnd : std::uint8_t { complete, saturated, unconverged };

struct LassoPath {
  Vector penalties;  // all that were asked for
  std::vector<PathPoint> points;
  double null_deviance = 0.0;
  PathEnd end = PathEnd::complete;
};

class PathSolver {
 public:
  PathSolver() = default;
  PathSolver(const PathSolver&) = delete;
  PathSolver& operator=(const PathSolver&) = delete;
  virtual ~PathSolver() = default;

  // Solves the first few of `penalties`, and at least one.
  virtual std::vector<PathPoint> advance(std::span<const double> penalties) = 0;
  // The least penalty at which the last solution, that of an infinite one, still holds.
  [[nodiscard]] virtual double largest_penalty() const = 0;
  [[nodiscard]] virtual bool can_saturate() const = 0;
};

LassoPath follow_path(PathSolver& solver, const PathOptions& options);

PathPoint path_point(const Vector& coef);

// For Gaussian data, from the Gram matrices of [1, X, y] in the rows fitted and those left out.
// `held_out` may be empty. Throws NonFiniteData.
LassoPath gram_path(const Matrix& gram, const Matrix& held_out, const PathOptions& options);

// For any family. Rows whose entry of `folds` is `fold` are left out. Throws NonFiniteData.
LassoPath column_path(Columns& columns, const Family& family, const GlmData& data, Codes folds,
                      int fold, const PathOptions& options);

}  // namespace hatrix
