#include "bindings/iterative.h"
#include "hatrix/survival/cox.h"

namespace hatrix::bindings {

constexpr Index kMostRows = 1U << 30U;

SurvivalData to_survival_data(const py::tuple& source, Index rows) {
  require(rows > 0 && rows < kMostRows, "expected fewer than 2^30 rows");
  const Design shape({{}}, rows, {});
  const auto codes = [&](const py::handle& values) {
    if (values.is_none()) return Codes();
    const Codes all = borrow<std::int32_t>(values);
    require(std::ssize(all) == rows, "expected a code for each row");
    require_codes(all, kMostRows);
    return all;
  };
  require(!source[1].is_none() && !source[4].is_none(), "expected times and events");
  const SurvivalData data{codes(source[1]),
                          codes(source[2]),
                          codes(source[3]),
                          to_row_values(source[4], shape),
                          to_row_values(source[5], shape),
                          to_row_values(source[6], shape),
                          source[7].cast<bool>()};
  for (Index i = 0; i < std::ssize(data.entries); ++i) {
    require(data.entries[i] < data.exits[i], "a row must enter before it leaves");
  }
  return data;
}

namespace {

// Runs `kernel` on the model. NumPy holds its copy of the design, since it asks for large pages.
template <class Kernel>
auto with_cox(const py::tuple& source, const py::tuple& survival, const Kernel& kernel) {
  const Design design = to_design(source);
  const SurvivalData data = to_survival_data(survival, design.rows());
  require(design.cols() > 0, "expected a column");
  Array<double> space(design.rows() * design.cols());
  const std::span<double> numbers = to_output(space);
  return without_gil([&] {
    CoxModel model(design, data, numbers);
    return kernel(model);
  });
}

// The data's row of each step's first event.
std::vector<Index> step_rows(const Timeline& timeline) {
  std::vector<Index> rows(timeline.steps.size());
  std::ranges::transform(timeline.steps, rows.begin(),
                         [&](Step s) { return timeline.order[s.begin]; });
  return rows;
}

}  // namespace

void bind_survival(py::module_& module) {
  module.def("cox",
             [](const py::tuple& source, const py::tuple& survival, double tol, int max_iter) {
               const CoxResult fit = with_cox(source, survival, [&](CoxModel& model) {
                 return fit_cox(model, Vector::Zero(model.cols()), {tol, max_iter});
               });
               return py::make_tuple(
                   to_numpy(fit.coef), to_numpy(fit.information), to_numpy(fit.kept),
                   py::make_tuple(termination_name(fit.termination), fit.iterations, fit.loglik,
                                  fit.start_loglik, fit.start_score_squares, to_numpy(fit.escape)));
             });

  module.def("cox_score_residuals", [](const py::tuple& source, const py::tuple& survival,
                                       const Array<double>& coef_array) {
    const Design design = to_design(source);
    const Vector coef = to_vector(coef_array, design.cols());
    Array<double> residuals({design.rows(), design.cols()});
    Eigen::Map<Matrix> out(residuals.mutable_data(), design.cols(), design.rows());
    with_cox(source, survival, [&](CoxModel& model) {
      model.move_to(coef);
      model.score_residuals(out);
    });
    return residuals;
  });

  module.def("cox_schoenfeld", [](const py::tuple& source, const py::tuple& survival,
                                  const Array<double>& coef_array) {
    const Vector coef = to_vector(coef_array, to_design(source).cols());
    std::vector<Index> rows;
    const Matrix residuals = with_cox(source, survival, [&](CoxModel& model) {
      model.move_to(coef);
      for (const Step& step : model.timeline().steps) {
        for (Index i = step.begin; i < step.end; ++i) rows.push_back(model.timeline().order[i]);
      }
      return model.schoenfeld_residuals();
    });
    return py::make_tuple(to_numpy(residuals), to_numpy(rows));
  });

  // The score and information with each event counted g⁰, g¹ and g² times; g is given by row.
  module.def("cox_trends", [](const py::tuple& source, const py::tuple& survival,
                              const Array<double>& coef_array, const Array<double>& trend_array) {
    const Design design = to_design(source);
    const Vector coef = to_vector(coef_array, design.cols());
    const Vector trend = to_vector(trend_array, design.rows());
    const auto parts = with_cox(source, survival, [&](CoxModel& model) {
      model.move_to(coef);
      const Vector once = trend(step_rows(model.timeline()));
      return std::array{model.derivatives(), model.derivatives(as_values(once)),
                        model.derivatives(as_values(once.cwiseAbs2()))};
    });
    return py::make_tuple(to_numpy(parts[1].score), to_numpy(parts[0].information),
                          to_numpy(parts[1].information), to_numpy(parts[2].information));
  });

  // As `Hazards` in hatrix/_survival/times.py.
  module.def("cox_hazards", [](const py::tuple& survival, const Array<double>& predictor) {
    const SurvivalData data = to_survival_data(survival, predictor.size());
    Vector expected(predictor.size());
    Vector logs;
    std::vector<Index> rows;
    const double loglik = without_gil([&] {
      const Timeline timeline(data);
      Risks risks;
      risks.evaluate(timeline, timeline.sorted(to_span(predictor), 0.0));
      Vector sorted;
      risks.expected(timeline, {}, sorted);
      expected(timeline.order) = sorted.cwiseQuotient(timeline.weights);
      rows = step_rows(timeline);
      logs.resize(std::ssize(rows));
      for (Index k = 0; const Stratum& stratum : timeline.strata) {
        for (Index s = stratum.steps.begin; s < stratum.steps.end; ++s) {
          logs[s] = std::log(risks.steps[s].hazard) - risks.levels[k];
        }
        ++k;
      }
      return risks.loglik;
    });
    return py::make_tuple(loglik, to_numpy(expected), to_numpy(rows), to_numpy(logs));
  });

  module.def("concordance", [](const py::tuple& survival, const Array<std::int32_t>& ranks) {
    const SurvivalData data = to_survival_data(survival, ranks.size());
    require_codes(to_span(ranks), ranks.size());
    return without_gil([&] { return concordance(Timeline(data), to_span(ranks)); });
  });
}

}  // namespace hatrix::bindings
