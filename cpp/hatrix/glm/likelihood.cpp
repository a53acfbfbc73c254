#include "hatrix/glm/likelihood.h"

#include <algorithm>
#include <cmath>

namespace hatrix {
namespace {

using Slice = Eigen::Map<const Eigen::ArrayXd>;
using Output = Eigen::Map<Eigen::ArrayXd>;

// Returns -(μ''/μ')', the curvature of Firth's term when the leverage is held fixed.
double bend_decline(Link link, const FamilyRows& rows, Index i) {
  if (link == Link::logit) return 2 * rows.slope[i];
  if (link == Link::probit) return 1.0;
  if (link == Link::cloglog) return 1 - rows.bend[i];
  return link == Link::sqrt ? rows.bend[i] * rows.bend[i] : 0.0;
}

}  // namespace

Likelihood::Likelihood(const Family& family, const GlmData& data) : family_(family), data_(data) {
  const Slice y(data.y.data(), std::ssize(data.y));
  if (data.whole != nullptr) {
    mean_weight_ = data.whole->mean_weight;
    mean_response_ = data.whole->mean;
  } else if (data.weights.empty()) {
    // Eigen rounds the sum of a plain map according to its address, but not that of a product.
    mean_response_ = (1.0 * y).mean();
  } else {
    const Slice weights(data.weights.data(), y.size());
    mean_weight_ = (1.0 * weights).mean();
    mean_response_ = (weights * y).mean() / mean_weight_;
  }
}

Likelihood Likelihood::softened(double softening) const {
  Likelihood copy = *this;
  copy.softening_ = softening;
  return copy;
}

double Likelihood::mean_size() const {
  if (data_.whole != nullptr) return data_.whole->mean_size;
  return Slice(data_.y.data(), std::ssize(data_.y)).abs().mean();
}

double Likelihood::central_mean() const {
  if (family_.variance == Variance::binomial) return std::clamp(mean_response_, 1e-6, 1 - 1e-6);
  if (mean_response_ > 0 || (family_.link == Link::inverse && mean_response_ < 0)) {
    return mean_response_;
  }
  const double size = mean_size();
  return size > 0 ? size : 0.1;
}

bool Likelihood::is_exact(RowTotals totals) const {
  if (family_.has_edge()) return false;
  const double size = mean_size();
  return unit(totals) <= 1e-9 * std::sqrt(mean_weight_ * std::pow(size, 2 - family_.power));
}

double Likelihood::unit(RowTotals totals) const {
  const double rows =
      data_.whole != nullptr ? data_.whole->rows : static_cast<double>(data_.y.size());
  if (!family_.has_edge()) return std::sqrt(totals.squares / rows);
  // Pearson's estimate will not do here, since it goes to zero along with the steps when the data
  // are separated.
  const double power = family_.variance == Variance::power ? family_.power : 1.0;
  const double size = family_.variance == Variance::binomial || !(mean_response_ > 0)
                          ? 1.0
                          : std::pow(mean_response_, 2 - power);
  return std::sqrt(std::min(mean_weight_ * size, 1.0));
}

void Likelihood::evaluate(RowRange rows, const double* predictor, FamilyRows& out) const {
  const Index count = rows.size();
  const double* y = &data_.y[rows.begin];
  PanelColumn moved;
  if (softening_ > 0) {
    const double centre = family_.variance == Variance::binomial ? 0.5 : central_mean();
    Output(moved.data(), count) = Slice(y, count) + softening_ * (centre - Slice(y, count));
    y = moved.data();
  }
  PanelColumn eta;
  if (!data_.offset.empty()) {
    Output(eta.data(), count) = Slice(predictor, count) + Slice(&data_.offset[rows.begin], count);
    predictor = eta.data();
  }
  evaluate_family(family_, y, predictor, count, out);
}

RowModel Likelihood::model(Information information, RowValues leverage) const {
  const bool observed = information == Information::observed && !family_.is_canonical();
  const auto row_terms = [this, observed, leverage](RowRange rows, const double* predictor,
                                                    double* weights, double* scores) {
    const Index count = rows.size();
    FamilyRows terms;
    evaluate(rows, predictor, terms);
    const Slice score(terms.score.data(), count);
    const Slice expected(terms.expected.data(), count);
    Output prior(weights, count);
    if (data_.weights.empty()) {
      prior = 1.0;
    } else {
      prior = Slice(&data_.weights[rows.begin], count);
    }
    RowTotals totals{(prior * Slice(terms.deviance.data(), count)).sum(),
                     (prior * score * (score / expected.max(1e-290))).sum()};
    Output(scores, count) = prior * score;
    prior *= Slice((observed ? terms.observed : terms.expected).data(), count);
    for (Index i = 0; i < count && !leverage.empty(); ++i) {
      const double h = leverage[rows.begin + i];
      totals.objective -= h * std::log(std::max(terms.slope[i], 1e-300));
      scores[i] += h * terms.bend[i] / 2;
      weights[i] += h * bend_decline(family_.link, terms, i) / 2;
    }
    return totals;
  };
  if (!leverage.empty()) return row_terms;
  return {row_terms, name(observed ? GlmPass::observed : GlmPass::expected)};
}

RowModel Likelihood::start_near_data() const {
  const double centre = central_mean();
  const bool any_sign = family_.variance == Variance::power && family_.power == 0 &&
                        (family_.link == Link::identity || family_.link == Link::inverse);
  const auto row_terms = [this, centre, any_sign](RowRange rows, const double*, double* weights,
                                                  double* scores) {
    PanelColumn eta{};
    for (Index i = 0; i < rows.size(); ++i) {
      double mean = data_.y[rows.begin + i];
      if (family_.variance == Variance::binomial) {
        const double trials = std::clamp(weight(rows.begin + i), 1.0, 1e6);
        mean = (trials * mean + 0.5) / (trials + 1);
      } else if (family_.has_edge()) {
        mean += 0.1 * centre;
      } else if (any_sign) {
        mean = mean == 0 && family_.link == Link::inverse ? centre : mean;
      } else {
        // Start halfway to the overall mean, or one tiny y would throw the first step far off.
        mean = (std::max(mean, 0.0) + centre) / 2;
      }
      eta[i] = link_of(family_.link, mean);
    }
    FamilyRows terms;
    evaluate_family(family_, &data_.y[rows.begin], eta.data(), rows.size(), terms);
    for (Index i = 0; i < rows.size(); ++i) {
      const double prior = weight(rows.begin + i);
      weights[i] = prior * terms.expected[i];
      scores[i] = prior * terms.score[i] + weights[i] * (eta[i] - offset(rows.begin + i));
    }
    return RowTotals{};
  };
  return {row_terms, name(GlmPass::near_data)};
}

RowModel Likelihood::start_at_constant() const {
  double level = link_of(family_.link, central_mean());
  if (has_offset()) {
    const ResponseSummary* whole = data_.whole;
    const double least = whole != nullptr ? whole->least_offset : std::ranges::min(data_.offset);
    const double most = whole != nullptr ? whole->most_offset : std::ranges::max(data_.offset);
    const bool bounded_above = family_.link == Link::log || family_.link >= Link::logit;
    level -= bounded_above ? most : least;
  }
  const auto row_terms = [level](RowRange rows, const double*, double* weights, double* scores) {
    std::fill_n(weights, rows.size(), 1.0);
    std::fill_n(scores, rows.size(), level);
    return RowTotals{};
  };
  return {row_terms, name(GlmPass::constant)};
}

RowModel Likelihood::count_edges() const {
  const bool binomial = family_.variance == Variance::binomial;
  const bool reaches_zero = family_.link == Link::identity || family_.link == Link::sqrt;
  const double largest = data_.whole != nullptr ? data_.whole->largest : std::ranges::max(data_.y);
  const double near = 1e-7 * (binomial ? 1.0 : largest);
  const auto row_terms = [=, this](RowRange rows, const double* predictor, double* weights,
                                   double* scores) {
    FamilyRows terms;
    evaluate(rows, predictor, terms);
    RowTotals totals;
    for (Index i = 0; i < rows.size(); ++i) {
      const double edge = data_.y[rows.begin + i];
      const bool reachable = (edge == 0 && reaches_zero) || (edge == 1 && binomial);
      if (reachable && std::abs(terms.mean[i] - edge) < near) ++totals.objective;
      weights[i] = scores[i] = 0.0;
    }
    return totals;
  };
  return {row_terms, name(GlmPass::edges)};
}

RowModel Likelihood::pass(GlmPass kind) const {
  if (kind == GlmPass::near_data) return start_near_data();
  if (kind == GlmPass::constant) return start_at_constant();
  if (kind == GlmPass::edges) return count_edges();
  return model(kind == GlmPass::observed ? Information::observed : Information::expected);
}

}  // namespace hatrix
