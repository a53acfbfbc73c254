#include "hatrix/robust/high_breakdown.h"

#include <algorithm>
#include <numeric>

#include "hatrix/core/algebra.h"
#include "hatrix/core/parallel.h"
#include "hatrix/core/random.h"

namespace hatrix {
namespace {

constexpr Index kSearchRows = 1000;
constexpr Index kFinalists = 20;
constexpr Index kFinalistsOnAllRows = 4;
constexpr int kMaxConcentrations = 1000;
constexpr Index kStartsPerTask = 25;
constexpr Index kTrialsPerColumn = 10;
constexpr int kMaxSweeps = 10;

struct Candidate {
  Vector coef;
  double value = std::numeric_limits<double>::infinity();
  int steps = 0;
};

// The candidates with the lowest criterion. Of equal ones, the earliest is kept.
struct Shortlist {
  std::vector<Candidate> best;

  void keep(Index count) {
    // This is a stable insertion sort.
    for (auto next = best.begin(); next != best.end(); ++next) {
      const auto place =
          std::ranges::upper_bound(best.begin(), next, next->value, {}, &Candidate::value);
      std::rotate(place, next, next + 1);
    }
    const auto same = [](const Candidate& a, const Candidate& b) {
      return b.value <= a.value * (1 + 1e-12);
    };
    best.erase(std::unique(best.begin(), best.end(), same), best.end());
    best.resize(std::min<Index>(std::ssize(best), count));
  }

  void merge(const Shortlist& other) {
    best.insert(best.end(), other.best.begin(), other.best.end());
    keep(kFinalists);
  }
};

class Concentration {
 public:
  Concentration(const RobustProblem& problem, Criterion criterion, Index coverage)
      : problem_(problem), criterion_(criterion), coverage_(coverage) {}

  // Takes concentration steps until the criterion falls by less than the share `gain`, or until
  // `steps` have been taken.
  [[nodiscard]] Candidate improve(Vector coef, int steps, double gain) const {
    Candidate best{std::move(coef)};
    Vector residuals = problem_.residuals(best.coef);
    if (!residuals.allFinite()) return best;
    Vector weights;
    best.value = assess(residuals, weights);
    while (best.steps < steps && best.value > 0) {
      const bool minimax = criterion_ == Criterion::median_square && steps == kMaxConcentrations;
      const Vector next = best.coef + (minimax ? minimax_step(best.coef, residuals, weights)
                                               : problem_.reweighted(residuals, weights).step);
      residuals = problem_.residuals(next);
      if (!residuals.allFinite()) break;
      const double value = assess(residuals, weights);
      if (!(value < best.value)) break;
      const bool settled = value > best.value * (1 - gain);
      best = {next, value, best.steps + 1};
      if (settled) break;
    }
    return best;
  }

 private:
  // Returns the criterion, and sets the weights for the next step.
  double assess(const Vector& residuals, Vector& weights) const {
    if (criterion_ == Criterion::s_scale) {
      const double scale = s_scale(residuals, {}, problem_.rank());
      weights = residuals / scale;
      kBreakdownLoss.to_weights(weights.data(), weights.size());
      return scale;
    }
    const double edge = order_statistic(residuals.cwiseAbs(), coverage_ - 1);
    weights = (residuals.array().abs() < edge).cast<double>();
    auto lacking = coverage_ - static_cast<Index>(weights.sum());
    for (Index i = 0; lacking > 0; ++i) {
      if (std::abs(residuals[i]) != edge) continue;
      weights[i] = 1.0;
      --lacking;
    }
    return criterion_ == Criterion::median_square ? edge
                                                  : weights.cwiseProduct(residuals).squaredNorm();
  }

  // Steps toward the fit that minimises the largest residual among the h best-fitted rows, by
  // Lawson's reweighting.
  [[nodiscard]] Vector minimax_step(const Vector& coef, Vector residuals, Vector weights) const {
    const int rounds = problem_.rows() <= kSearchRows ? 300 : 20;
    Vector total = Vector::Zero(coef.size());
    for (int round = 0; round < rounds; ++round) {
      total += problem_.reweighted(residuals, weights).step;
      residuals = problem_.residuals(coef + total);
      weights.array() *= residuals.array().abs();
      if (!(weights.maxCoeff() > 0)) break;
      weights /= weights.maxCoeff();
      weights = (weights.array() < 1e-30).select(0.0, weights);
    }
    return total;
  }

  const RobustProblem& problem_;
  Criterion criterion_;
  Index coverage_;
};

// Fits exactly through random rows. Rows are drawn until they have full rank, so that dummy columns
// do not waste starts on singular subsets.
Vector elemental_fit(const Subproblem& sample, const Vector& base, const Vector& sizes,
                     Random random) {
  std::vector<Index> order(sample.x.rows());
  std::iota(order.begin(), order.end(), 0);
  Interpolator fit(base, sizes);
  for (Index k = 0; k < std::ssize(order) && !fit.complete(); ++k) {
    std::swap(order[k], order[k + random.below(std::ssize(order) - k)]);
    fit.offer(sample.x.row(order[k]), sample.y[order[k]]);
  }
  return fit.coef();
}

// The change of intercept that minimises the h-th smallest |residual|.
double centre_of_shortest(Vector residuals, Index coverage) {
  std::ranges::sort(residuals);
  const Index count = residuals.size() - coverage + 1;
  Index first = 0;
  (residuals.tail(count) - residuals.head(count)).minCoeff(&first);
  return (residuals[first] + residuals[first + coverage - 1]) / 2;
}

void improve_all(const Concentration& on, int steps, double gain, double work, Shortlist& list) {
  parallel_for(std::ssize(list.best), work,
               [&](Index k) { list.best[k] = on.improve(list.best[k].coef, steps, gain); });
}

// Mends the coefficients that rest on few rows, such as those of a factor's rare levels. A sample
// can miss these rows, and with many such levels no random start is free of outliers in them all.
// Levels are recognised by leverage, so it does not matter how the factor is coded.
class LevelSearch {
 public:
  LevelSearch(const RobustProblem& problem, const Concentration& on, Candidate start)
      : problem_(problem), on_(on) {
    adopt(std::move(start));
  }

  // Tries to move the fit to the outliers of each level, and returns whether the criterion fell.
  bool sweep() {
    const double before = best_.value;
    Mask tried = Mask::Constant(problem_.rows(), false);
    Index trials = kTrialsPerColumn * problem_.rank();
    for (const Index row : suspects()) {
      if (tried[row] || !is_far_[row]) continue;
      if (trials-- == 0) break;
      checkpoint();
      const Mask level = level_of(row);
      const Mask rejected = level && is_far_;
      if (2 * rejected.count() < level.count()) {
        tried = tried || level;
        continue;
      }
      // One row is enough to place a level's intercept, but its own slopes need more.
      Mask alone = Mask::Constant(problem_.rows(), false);
      alone[row] = true;
      if (!try_through(rejected, level, tried)) try_through(alone, level, tried);
    }
    return best_.value < before;
  }

  [[nodiscard]] const Candidate& best() const { return best_; }

 private:
  using Mask = Eigen::Array<bool, Eigen::Dynamic, 1>;

  void adopt(Candidate fit) {
    best_ = std::move(fit);
    residuals_ = problem_.residuals(best_.coef);
    // This is 2.5 standard deviations of normal errors.
    cutoff_ = 3.7 * order_statistic(residuals_.cwiseAbs(), (problem_.rows() + problem_.rank()) / 2);
    is_far_ = residuals_.array().abs() > cutoff_;
    // The small weight keeps a level in the basis when all its rows are outliers.
    const Vector weights = (!is_far_).cast<double>().max(1e-6);
    basis_ = problem_.reweighted(residuals_, weights).factorization.basis();
  }

  // The outliers at which few of the other rows support the fit, by decreasing leverage.
  [[nodiscard]] std::vector<Index> suspects() const {
    const double least = std::min(
        0.1, static_cast<double>(2 * problem_.rank() + 30) / static_cast<double>(problem_.rows()));
    std::vector<std::pair<double, Index>> found;
    std::vector<Index> rows;
    for (Index i = 0; i < problem_.rows(); ++i) {
      if (is_far_[i]) rows.push_back(i);
      if (rows.empty() || (std::ssize(rows) < kSearchRows && i + 1 < problem_.rows())) continue;
      const Matrix whitened = times(problem_.design_rows(rows), basis_);
      for (Index k = 0; k < whitened.rows(); ++k) {
        const double leverage = whitened.row(k).squaredNorm();
        if (leverage > least) found.emplace_back(-leverage, rows[k]);
      }
      rows.clear();
    }
    std::ranges::sort(found);
    for (const auto& suspect : found) rows.push_back(suspect.second);
    return rows;
  }

  // The rows whose fitted values follow that of `row`, when it is moved at the least cost.
  [[nodiscard]] Mask level_of(Index row) const {
    const Matrix whitened = times(problem_.design_rows({&row, 1}), basis_).transpose();
    Vector moves;
    problem_.irls.predict(Vector(times(basis_, whitened)), moves);
    return moves.array().abs() > 0.3 * std::abs(moves[row]);
  }

  // Fits the level to the rows `chosen`, holding the fitted values outside it. Marks the rows of
  // the level that are then fitted as tried, and returns whether the result was adopted.
  bool try_through(const Mask& chosen, const Mask& level, Mask& tried) {
    const Vector targets = chosen.select(residuals_.array(), 0.0);
    const Vector weights = (chosen || !(level || is_far_)).cast<double>();
    Candidate trial = on_.improve(best_.coef + problem_.reweighted(targets, weights).step, 2, 0.0);
    const Mask fitted = level && problem_.residuals(trial.coef).array().abs() <= cutoff_;
    const bool is_better =
        trial.value < best_.value && fitted.count() > (level && !is_far_).count();
    if (is_better || chosen.count() == 1) tried = tried || fitted;
    if (is_better) adopt(std::move(trial));
    return is_better;
  }

  const RobustProblem& problem_;
  const Concentration& on_;
  Candidate best_;
  Vector residuals_;
  double cutoff_ = 0.0;
  Mask is_far_;
  Matrix basis_;
};

}  // namespace

RobustResult search_high_breakdown(const RobustProblem& problem, const Vector& base,
                                   const SearchOptions& options) {
  const auto rows =
      spread_rows(problem.rows(), std::max(kSearchRows, 20 * problem.rank()), options.seed);
  const Subproblem sample(problem, rows);
  const Index size = std::ssize(rows);
  const Index coverage = ceil_div(options.coverage * size, problem.rows());
  const Concentration on_sample(sample.problem, options.criterion, coverage);
  const bool recentre =
      options.criterion == Criterion::median_square && (sample.x.col(0).array() == 1.0).all();
  const Vector sizes = typical_sizes(sample.x, problem.irls.kept());
  const auto work =
      static_cast<double>(options.starts * size * (100 + sizes.size() * sizes.size()));

  Shortlist list = parallel_reduce(ceil_div(options.starts, kStartsPerTask), work, [&](Index task) {
    Shortlist part;
    for (Index k = task * kStartsPerTask; k < std::min((task + 1) * kStartsPerTask, options.starts);
         ++k) {
      Vector start = elemental_fit(sample, base, sizes, Random(options.seed, k));
      if (recentre && start.allFinite())
        start[0] += centre_of_shortest(sample.problem.residuals(start), coverage);
      part.best.push_back(on_sample.improve(start, 2, 0.0));
    }
    return part;
  });
  list.keep(kFinalists);
  Vector central(size);
  for (Index k = 0; k < size; ++k) central[k] = options.x_weights[rows[k]] == 1.0 ? 1.0 : 0.0;
  list.best.push_back(
      {base + sample.problem.reweighted(sample.problem.residuals(base), central).step});

  // The S-estimate is finished by its own fixed-point iteration.
  const double gain = options.criterion == Criterion::trimmed_squares ? 1e-10 : 1e-5;
  improve_all(on_sample, kMaxConcentrations, gain, work, list);
  const Concentration on_all(problem, options.criterion, options.coverage);
  if (size < problem.rows()) {
    list.keep(kFinalistsOnAllRows);
    improve_all(on_all, 3, gain, 0.0, list);
    list.keep(1);
    improve_all(on_all, kMaxConcentrations, gain, 0.0, list);
  }
  list.keep(1);
  Candidate& best = list.best[0];
  for (int sweep = 0; sweep < kMaxSweeps && std::isfinite(best.value) && best.value > 0; ++sweep) {
    LevelSearch levels(problem, on_all, best);
    if (!levels.sweep()) break;
    best = on_all.improve(levels.best().coef, kMaxConcentrations, gain);
  }
  const bool finished = best.steps < kMaxConcentrations && std::isfinite(best.value);
  return {std::move(best.coef), best.value, best.steps,
          finished ? Termination::converged : Termination::iteration_limit};
}

}  // namespace hatrix
