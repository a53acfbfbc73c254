#include "hatrix/survival/cox.h"

#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {
namespace {

// Adds factor·from to `to`. The length need not be a multiple of the vector width.
HATRIX_INLINE void add_row(double factor, const double* from, Index size, double* to) {
  Index j = 0;
  for (; j + kLanes <= size; j += kLanes) {
    mul_add(factor, Vec::load(from + j), Vec::load(to + j)).store(to + j);
  }
  for (; j < size; ++j) to[j] += factor * from[j];
}

}  // namespace

CoxModel::CoxModel(const Design& design, const SurvivalData& data, std::span<double> space)
    : timeline_(data),
      own_space_(design.cols(), space.empty() ? design.rows() : 0),
      x_(space.empty() ? own_space_.data() : space.data(), design.cols(), design.rows()),
      offset_(timeline_.sorted(data.offset, 0.0)) {
  std::vector<std::int32_t> places(design.rows());
  for (std::int32_t i = 0; i < design.rows(); ++i) places[timeline_.order[i]] = i;
  Chunks::linear(design).for_each([&](RowRange range) {
    for (PanelReader in(design, range); in.next();) {
      const Panel& panel = in.panel();
      for (Index i = 0; i < panel.rows(); ++i) {
        const double* ahead = x_.col(places[std::min(in.first() + i + 8, range.end - 1)]).data();
        for (Index j = 0; j < cols(); j += 8) prefetch_near(ahead + j);
        double* to = x_.col(places[in.first() + i]).data();
        for (Index j = 0; j < cols(); ++j) to[j] = panel.col(j)[i];
      }
    }
  });
  // Only differences within a stratum matter, so each is centred to avoid cancellation.
  for (const Stratum& stratum :
       timeline_.strata.size() > 1 ? timeline_.strata : std::vector<Stratum>()) {
    const Vector centre = x_.col(stratum.rows.begin + stratum.rows.size() / 2);
    x_.middleCols(stratum.rows.begin, stratum.rows.size()).colwise() -= centre;
  }
}

double CoxModel::move_to(const Vector& coef) {
  predictor_ = offset_;
  if (!coef.isZero(0)) {
    Chunks(x_.cols(), 8.0 * cols(), 1).for_each([&](RowRange range) {
      for (Index i = range.begin; i < range.end; ++i) predictor_[i] += x_.col(i).dot(coef);
    });
  }
  risks_.evaluate(timeline_, predictor_);
  return risks_.loglik;
}

template <class Visit>
void CoxModel::sweep_sums(const Stratum& stratum, Vector& all, Vector& tied,
                          const Visit& visit) const {
  const auto add = [&](Index i, double risk, Vector& to) {
    add_row(risk, x_.col(i).data(), cols(), to.data());
  };
  sweep(
      timeline_, stratum, risks_, [&](Index i, double risk) { add(i, risk, all); },
      [&](double factor) { all *= factor; }, [&] { all.setZero(); },
      [&](Index s) { return risks_.steps[s].restarts; },
      [&](Index s) {
        const Step& step = timeline_.steps[s];
        if (s % 4096 == 0) checkpoint();
        if (risks_.steps[s].cross == 0) {  // Efron's correction does not apply here.
          for (Index i = step.begin; i < step.end; ++i) add(i, risks_.risk[i], all);
        } else {
          tied.setZero();
          for (Index i = step.begin; i < step.end; ++i) add(i, risks_.risk[i], tied);
          all += tied;
        }
        visit(s);
      });
}

// Sums the outer products of the risk sets' means of x. Under Efron's rule an event time has
// several means, (S - f·D)/Sₖ, but they lie in a plane, so two weighted rows give the same sum.
Matrix CoxModel::gram_of_means(RowValues factors) const {
  Gram gram(cols());
  Panel panel(cols());
  PanelColumn weights{};
  Index count = 0;
  const auto flush = [&] {
    panel.resize(std::exchange(count, 0));
    gram.add(panel, weights.data());
  };
  const auto push = [&](const auto& row, double weight) {
    for (Index j = 0; j < cols(); ++j) panel.col(j)[count] = row[j];
    weights[count] = weight;
    if (++count == kPanelRows) flush();
  };
  Vector all = Vector::Zero(cols());
  Vector tied = all;
  for (const Stratum& stratum : timeline_.strata) {
    sweep_sums(stratum, all, tied, [&](Index s) {
      const StepSums& sums = risks_.steps[s];
      const double factor = factors.empty() ? 1.0 : factors[s];
      if (sums.cross == 0) {
        push(all * sums.inverse, factor * sums.square);
        return;
      }
      const double lean = sums.cross / sums.square;
      push((all - lean * tied) * sums.inverse, factor * sums.square);
      push(tied * sums.inverse, factor * (sums.tied - lean * sums.cross));
    });
  }
  if (count > 0) flush();
  return gram.matrix();
}

CoxDerivatives CoxModel::derivatives(RowValues factors) {
  constexpr Index kSize = sizeof(double);
  Factor rows;
  rows.values = {
      reinterpret_cast<const char*>(x_.data()), Scalar::f64, kSize, cols(), kSize * cols(), kSize};
  rows.width = cols();
  const Design design({{rows}}, x_.cols(), {});
  risks_.expected(timeline_, factors, expected_);
  scores_.setZero(x_.cols());
  for (Index s = 0; s < std::ssize(timeline_.steps); ++s) {
    for (Index i = timeline_.steps[s].begin; i < timeline_.steps[s].end; ++i) {
      scores_[i] = timeline_.weights[i] * (factors.empty() ? 1.0 : factors[s]);
    }
  }
  scores_ -= expected_;

  // The walk through the risk sets is serial, so it is one task. The other tasks each sum the Gram
  // matrix over a share of the rows.
  const Index shares = std::clamp<Index>(x_.cols() / std::max<Index>(16 * cols(), 4096), 1, 32);
  const Index share = round_up(ceil_div(x_.cols(), shares), kPanelRows);
  std::vector<Evaluation> parts(shares);
  Matrix means;
  parallel_for(shares + 1, (16.0 + cols()) * x_.size(), [&](Index task) {
    if (task == 0) {
      means = gram_of_means(factors);
      return;
    }
    const RowRange range{std::min((task - 1) * share, x_.cols()),
                         std::min(task * share, x_.cols())};
    Gram gram(cols());
    Vector score = Vector::Zero(round_up(cols(), 4));
    PanelColumn weights{};
    PanelColumn scores{};
    for (PanelReader in(design, range); in.next();) {
      add_cross_product(in.panel().col(0), in.read(as_values(scores_), scores),
                        in.panel().padded_rows(), score);
      gram.add(in.panel(), in.read(as_values(expected_), weights), in.lookahead());
    }
    parts[task - 1] = {{}, score.head(cols()), gram.matrix()};
  });
  CoxDerivatives result{Vector::Zero(cols()), Matrix::Zero(cols(), cols()), {}};
  for (const Evaluation& part : parts) {
    result.score += part.score;
    result.information += part.gram;
  }
  result.sizes = result.information.diagonal();
  result.information -= means;
  return result;
}

// A row's residual is its own term if it is an event, less risk·Σ hazard·(x - mean) over its steps.
// The sum of hazard·mean over those is a difference of two values of one running total.
void CoxModel::score_residuals(MatrixRef out) {
  risks_.expected(timeline_, {}, expected_);
  Vector all = Vector::Zero(cols());
  Vector tied = all;
  Vector running = all;
  const auto residual = [&](Index i) { return out.col(timeline_.order[i]); };
  const auto unit_risk = [&](Index i) { return risks_.risk[i] / timeline_.weights[i]; };
  const auto credit = [&](Index i, Index s) {
    residual(i) += risks_.risk_at(timeline_, i, s) / timeline_.weights[i] * running;
  };
  for (const Stratum& stratum : timeline_.strata) {
    running.setZero();
    double hazard = 0.0;  // The cumulative hazard that the running total covers.
    Index joined = stratum.rows.begin;
    Index spent = joined;  // The rows before this one have nothing more to receive.
    Index gone = stratum.steps.size() > 0 ? timeline_.steps[stratum.steps.begin].leavers_end : 0;
    const auto join_until = [&](Index end) {
      for (; joined < end; ++joined) {
        // The rows are written in the data's order, so each would otherwise miss the cache.
        const double* ahead = residual(std::min(joined + 8, stratum.rows.end - 1)).data();
        for (Index j = 0; j < cols(); j += 8) prefetch_near(ahead + j);
        residual(joined) = -expected_[joined] / timeline_.weights[joined] * x_.col(joined) -
                           unit_risk(joined) * running;
      }
    };
    const auto settle = [&](Index s) {  // The running total is at the level of step s - 1.
      // If no row leaves, the level only rises, so a risk that has underflowed stays at zero.
      while (spent < joined &&
             (timeline_.end_step[spent] < s ||
              (timeline_.leavers.empty() && risks_.risk_at(timeline_, spent, s - 1) == 0))) {
        ++spent;
      }
      for (Index i = spent; i < joined; ++i) {
        if (timeline_.end_step[i] >= std::min(s + 1, stratum.steps.end)) credit(i, s - 1);
      }
      running.setZero();
      hazard = 0.0;
    };
    sweep_sums(stratum, all, tied, [&](Index s) {
      const Step& step = timeline_.steps[s];
      const StepSums& sums = risks_.steps[s];
      for (; gone < step.leavers_end; ++gone) credit(timeline_.leavers[gone], s - 1);
      const double rise = hazard > 0 ? risks_.levels[s] - risks_.levels[s - 1] : 0.0;
      const double factor = rise == 0 ? 1.0 : std::exp(rise);
      // Restart the running total before its rounding error swamps the later terms.
      if (hazard * factor > 1e6 * sums.hazard) {
        checkpoint();
        settle(s);
      } else if (rise != 0) {
        running *= factor;
        hazard *= factor;
      }
      hazard += sums.hazard;
      join_until(step.end);
      const double inverse = sums.inverse;
      for (Index i = step.begin; i < step.end; ++i) {
        residual(i) += x_.col(i) - (sums.hazard * all - sums.relief * tied) / sums.weight -
                       unit_risk(i) * inverse * (inverse * (sums.cross * all - sums.tied * tied));
      }
      running += inverse * (inverse * (sums.square * all - sums.cross * tied));
    });
    join_until(stratum.rows.end);
    settle(stratum.steps.end);
  }
}

bool CoxModel::rises_forever(const Vector& direction) const {
  Vector values(x_.cols());
  for (Index i = 0; i < x_.cols(); ++i) values[i] = x_.col(i).dot(direction);
  Vector terms(cols());
  for (const Stratum& stratum : timeline_.strata) {
    for (Index s = stratum.steps.begin; const Index leader : timeline_.leaders(stratum, values)) {
      for (Index i = timeline_.steps[s].begin; i < timeline_.steps[s].end; ++i) {
        // The direction is known to a few digits only, so terms that nearly cancel count as a tie.
        terms = (x_.col(leader) - x_.col(i)).cwiseProduct(direction);
        if (!(terms.sum() <= 1e-6 * terms.cwiseAbs().sum())) return false;
      }
      ++s;
    }
  }
  return !direction.isZero(0);
}

Matrix CoxModel::schoenfeld_residuals() const {
  Index events = 0;
  for (const Step& step : timeline_.steps) events += step.end - step.begin;
  Matrix residuals(cols(), events);
  Vector all = Vector::Zero(cols());
  Vector tied = all;
  Index done = 0;
  for (const Stratum& stratum : timeline_.strata) {
    sweep_sums(stratum, all, tied, [&](Index s) {
      const StepSums& sums = risks_.steps[s];
      for (Index i = timeline_.steps[s].begin; i < timeline_.steps[s].end; ++i) {
        residuals.col(done++) = x_.col(i) - (sums.hazard * all - sums.relief * tied) / sums.weight;
      }
    });
  }
  return residuals;
}

}  // namespace hatrix
