#include "bindings/convert.h"
#include "hatrix/smooth/robustness.h"
#include "hatrix/smooth/spline.h"
#include "hatrix/smooth/surface.h"

namespace hatrix::bindings {
namespace {

Scatter to_scatter(const py::tuple& source) {
  const Scatter points{borrow<double>(field(source, "x")), borrow<double>(field(source, "weights")),
                       borrow<double>(field(source, "y"))};
  require(!points.y.empty() && points.size() > 0 && points.weights.size() == points.y.size() &&
              points.x.size() % points.y.size() == 0,
          "expected a weight and a response for each point");
  return points;
}

Scatter to_sorted_scatter(const py::tuple& source) {
  const Scatter points = to_scatter(source);
  require(points.x.size() == points.y.size(), "expected one predictor");
  return points;
}

LocalRule to_rule(const py::tuple& source, Index rows) {
  const LocalRule rule{
      choice<Kernel>(field(source, "kernel"), {"gaussian", "epanechnikov", "tricube", "uniform"}),
      field(source, "degree").cast<int>(), field(source, "derivative").cast<int>(),
      field(source, "bandwidth").cast<double>(), field(source, "neighbours").cast<Index>()};
  require(rule.degree >= 0 && rule.degree <= 3 && rule.derivative >= 0 && rule.neighbours >= 0 &&
              rule.neighbours <= rows && rule.bandwidth > 0,
          "the rule is out of range");
  return rule;
}

py::object estimates(Index count, bool with_variance,
                     const std::function<void(const Estimates&)>& fill) {
  Array<double> table({Index{with_variance ? 3 : 2}, count});
  const std::span<double> all = to_output(table);
  const Estimates out{all.first(count), all.subspan(count, count), all.subspan(2 * count)};
  without_gil([&] { fill(out); });
  return record("Smoothed", {{"values", row_of(table, 0)},
                             {"unit_leverage", row_of(table, 1)},
                             {"variances", with_variance ? row_of(table, 2) : to_numpy(Vector())}});
}

}  // namespace

void bind_smooth(py::module_& module) {
  module.def("local_polynomial",
             [](const py::tuple& source, const py::tuple& spec, const Array<double>& places,
                double tolerance, bool with_variance) {
               const Scatter points = to_sorted_scatter(source);
               const LocalRule rule = to_rule(spec, points.size());
               return estimates(places.size(), with_variance, [&](const Estimates& out) {
                 local_polynomial(points, rule, to_span(places), tolerance, out);
               });
             });

  module.def(
      "gasser_muller", [](const py::tuple& source, const py::tuple& spec,
                          const Array<double>& places, double tolerance, bool with_variance) {
        const Scatter points = to_sorted_scatter(source);
        const LocalRule rule = to_rule(spec, points.size());
        return estimates(places.size(), with_variance, [&](const Estimates& out) {
          gasser_muller(points, rule.kernel, rule.bandwidth, to_span(places), tolerance, out);
        });
      });

  module.def(
      "loess_surface", [](const py::tuple& source, const py::tuple& spec,
                          const ColumnMajor& place_array, double tolerance, bool with_variance) {
        const Scatter points = to_scatter(source);
        const Index rows = std::ssize(points.y);
        const Matrix x = to_matrix(field(source, "x").cast<ColumnMajor>(), rows, -1);
        const Matrix places = to_matrix(place_array, -1, x.cols());
        const LocalRule rule = to_rule(spec, rows);
        require(x.cols() <= 4 && rule.degree <= 2 && rule.neighbours > 0, "not a rule for loess");
        return estimates(places.rows(), with_variance, [&](const Estimates& out) {
          loess_surface(x, points.weights, points.y, rule, places, tolerance, out);
        });
      });

  module.def("robustness_weights", [](const py::tuple& source, const py::tuple& spec,
                                      double tolerance, Index iterations) {
    const Scatter points = to_scatter(source);
    const Index rows = std::ssize(points.y);
    const LocalRule rule = to_rule(spec, rows);
    const bool is_curve = points.size() == rows;
    const Matrix x =
        is_curve ? Matrix() : to_matrix(field(source, "x").cast<ColumnMajor>(), rows, -1);
    require(x.cols() <= 4 && rule.degree <= 2 && rule.neighbours > 0, "not a rule for loess");
    const auto smoother = [&](RowValues weights, const Estimates& out) {
      if (is_curve) {
        local_polynomial({points.x, weights, points.y}, rule, points.x, tolerance, out);
      } else {
        loess_surface(x, weights, points.y, rule, x, tolerance, out);
      }
    };
    return to_numpy(without_gil([&] { return robustness_weights(points, smoother, iterations); }));
  });

  module.def("spline_variances", [](const py::tuple& source, double penalty,
                                    const Array<double>& place_array,
                                    const Array<double>& posterior_array) {
    const Scatter points = to_sorted_scatter(source);
    const Vector places = to_vector(place_array);
    const Vector posterior = to_vector(posterior_array, places.size());
    return to_numpy(
        without_gil([&] { return spline_variances(points, penalty, places, posterior); }));
  });

  module.def("spline_scores", [](const py::tuple& source, const Array<double>& penalty_array) {
    const Scatter points = to_sorted_scatter(source);
    const Vector penalties = to_vector(penalty_array);
    const Matrix scores = without_gil([&] { return spline_scores(points, penalties); });
    return record("SplineScores", {{"rss", Vector(scores.col(0))},
                                   {"press", Vector(scores.col(1))},
                                   {"df_resid", Vector(scores.col(2))}});
  });

  module.def("spline_without_each", [](const py::tuple& source, double penalty) {
    const Scatter points = to_sorted_scatter(source);
    ColumnMajor table({points.size(), Index{3}});
    Eigen::Map<Matrix> out(table.mutable_data(), points.size(), 3);
    without_gil([&] { spline_without_each(points, penalty, out); });
    const py::object columns = table.attr("T");
    return record("SplineWithoutEach", {{"values", row_of(columns, 0)},
                                        {"slopes", row_of(columns, 1)},
                                        {"variances", row_of(columns, 2)}});
  });
}

}  // namespace hatrix::bindings
