#include "bindings/iterative.h"
#include "hatrix/resample/models.h"
#include "hatrix/survival/cox.h"
#include "hatrix/survival/curves.h"

namespace hatrix::bindings {

namespace {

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
  require(!field(source, "exits").is_none() && !field(source, "events").is_none(),
          "expected times and events");
  const SurvivalData data{codes(field(source, "exits")),
                          codes(field(source, "entries")),
                          codes(field(source, "strata")),
                          to_row_values(field(source, "events"), shape),
                          to_row_values(field(source, "weights"), shape),
                          to_row_values(field(source, "offset"), shape),
                          field(source, "efron").cast<bool>()};
  for (Index i = 0; i < std::ssize(data.entries); ++i) {
    require(data.entries[i] < data.exits[i], "a row must enter before it leaves");
  }
  return data;
}

std::unique_ptr<Refitter> to_cox_refitter(const py::tuple& source, const Design& design) {
  return cox_refitter(to_survival_data(field(source, "times"), design.rows()), to_limits(source));
}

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
  add_refitter("CoxRefit", &to_cox_refitter);

  module.def("cox",
             [](const py::tuple& source, const py::tuple& survival, double tol, int max_iter) {
               const CoxResult fit = with_cox(source, survival, [&](CoxModel& model) {
                 return fit_cox(model, Vector::Zero(model.cols()), {tol, max_iter});
               });
               return record("CoxResult", {{"working_coef", fit.coef},
                                           {"information", fit.information},
                                           {"kept", fit.kept},
                                           {"termination", termination_name(fit.termination)},
                                           {"iterations", fit.iterations},
                                           {"loglik", fit.loglik},
                                           {"null_loglik", fit.start_loglik},
                                           {"null_score_squares", fit.start_score_squares},
                                           {"escape", fit.escape}});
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
    return record("Schoenfeld", {{"residuals", residuals}, {"rows", rows}});
  });

  module.def("cox_trends", [](const py::tuple& source, const py::tuple& survival,
                              const Array<double>& coef_array, const Array<double>& trend_array) {
    const Design design = to_design(source);
    const Vector coef = to_vector(coef_array, design.cols());
    const Vector trend = to_vector(trend_array, design.rows());
    const auto parts = with_cox(source, survival, [&](CoxModel& model) {
      model.move_to(coef);
      const Vector once = trend(step_rows(model.timeline()));
      return std::array{model.derivatives(as_values(once)),
                        model.derivatives(as_values(once.cwiseAbs2()))};
    });
    return record("Trends", {{"score", parts[0].score},
                             {"cross_information", parts[0].information},
                             {"information", parts[1].information}});
  });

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
      for (Index s = 0; s < logs.size(); ++s)
        logs[s] = std::log(risks.steps[s].hazard) - risks.levels[s];
      return risks.loglik;
    });
    return record(
        "Hazards",
        {{"loglik", loglik}, {"expected", expected}, {"rows", rows}, {"log_increments", logs}});
  });

  module.def("accumulate_curves",
             [](const Array<double>& value_array, const Array<Index>& starts, const py::str& name) {
               Vector values = to_vector(value_array);
               const auto kind = choice<Accumulation>(name, {"sum", "product", "log_sum"});
               require_runs(to_span(starts), values.size());
               without_gil([&] { accumulate_curves(values, to_span(starts), kind); });
               return to_numpy(values);
             });

  module.def("evaluate_steps",
             [](const Array<double>& knots, const Array<double>& values, const Array<Index>& starts,
                const Array<std::int32_t>& strata, const Array<double>& times, double first) {
               require(values.size() == knots.size(), "expected a value for each knot");
               require_runs(to_span(starts), knots.size());
               require_codes(to_span(strata), starts.size() - 1);
               Array<double> table({strata.size(), times.size()});
               const auto out = to_output(table);
               without_gil([&] {
                 evaluate_steps(to_span(knots), to_span(values), to_span(starts), to_span(strata),
                                to_span(times), first, out);
               });
               return table;
             });

  module.def("concordance", [](const py::tuple& survival, const Array<std::int32_t>& ranks) {
    const SurvivalData data = to_survival_data(survival, ranks.size());
    require_codes(to_span(ranks), ranks.size());
    return without_gil([&] { return concordance(Timeline(data), to_span(ranks)); });
  });
}

}  // namespace hatrix::bindings
