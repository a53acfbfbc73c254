#include "bindings/iterative.h"
#include "hatrix/resample/linear.h"
#include "hatrix/resample/models.h"

namespace hatrix::bindings {
namespace {

// From `Scheme` in hatrix/_resample/scheme.py. The arrays are borrowed.
Scheme to_scheme(const py::tuple& source) {
  Scheme scheme;
  scheme.kind = choice<SchemeKind>(
      source[0], {"original", "pairs", "bayesian", "block", "rademacher", "mammen", "webb",
                  "normal", "residual", "permutation", "enumeration", "binomial", "poisson",
                  "negative_binomial", "gamma", "inverse_gaussian", "tweedie"});
  scheme.seed = source[1].cast<std::uint64_t>();
  scheme.rows = source[2].cast<Index>();
  scheme.parameter = source[3].cast<double>();
  if (!source[4].is_none()) scheme.clusters = borrow<std::int32_t>(source[4]);
  if (!source[5].is_none()) scheme.pool = borrow<double>(source[5]);
  if (!source[6].is_none()) scheme.sizes = borrow<double>(source[6]);
  if (!source[7].is_none()) scheme.strata = borrow<std::int64_t>(source[7]);

  const auto covers = [&](const auto& values) { return std::ssize(values) == scheme.rows; };
  const SchemeKind kind = scheme.kind;
  require(scheme.rows > 0 && (kind < SchemeKind::residual || covers(scheme.pool)) &&
              (kind < SchemeKind::binomial || covers(scheme.sizes)),
          "expected a value for each row");
  if (!scheme.clusters.empty()) {
    require(covers(scheme.clusters) && std::ranges::min(scheme.clusters) >= 0 &&
                kind != SchemeKind::block && kind < SchemeKind::residual,
            "these clusters cannot be drawn");
    scheme.cluster_count = std::ranges::max(scheme.clusters) + 1;
  }
  require(kind != SchemeKind::block ||
              (scheme.parameter >= 1 && scheme.parameter <= static_cast<double>(scheme.rows)),
          "the block does not fit");
  if (scheme.shuffles()) {
    require(scheme.rows < 4'000'000'000, "a permutation takes fewer than 4,000,000,000 rows");
    require_runs(scheme.strata, scheme.rows);
  }
  return scheme;
}

RowRange to_range(Index first, Index count) {
  require(first >= 0 && count >= 0, "expected a range of replicates");
  return {first, first + count};
}

// From `Linear` in hatrix/_resample/linear.py.
LinearReplicates to_linear(const py::tuple& source) {
  const Design design = to_design(source[0]);
  LinearReplicates data{design, to_factors(source[1].cast<ColumnMajor>(), design),
                        to_row_values(source[2], design), to_row_values(source[3], design),
                        to_scheme(source[4])};
  require(data.scheme.rows == design.rows() && data.basis.cols() > 0, "the scheme has other rows");
  return data;
}

// From `Plan` in hatrix/_resample/plan.py.
ResamplePlan to_plan(const py::tuple& source) {
  const Irls irls = to_engine(source[0], source[1].cast<Array<Index>>());
  const Design& design = irls.design();
  const Index rank = std::ssize(irls.kept());
  ResamplePlan plan{irls,
                    to_start(source[2].cast<Array<double>>(), design),
                    to_matrix(source[3].cast<ColumnMajor>(), rank, design.cols()),
                    to_matrix(source[4].cast<ColumnMajor>(), design.cols(), rank),
                    to_scheme(source[5]),
                    to_row_values(source[6], design),
                    to_row_values(source[7], design)};
  require(plan.scheme.rows == design.rows() && plan.coef.size() > 0, "the scheme has other rows");
  return plan;
}

// The model's name, then what its refitter takes.
std::unique_ptr<Refitter> to_refitter(const py::tuple& model, const Design& design) {
  const auto name = model[0].cast<std::string>();
  if (name == "glm") {
    const GlmModel glm = to_glm_model(model[1], design);
    return glm_refitter(glm.family, glm.data, glm.options, model[2].cast<bool>());
  }
  if (name == "cox") {
    return cox_refitter(to_survival_data(model[1], design.rows()),
                        {model[2].cast<double>(), model[3].cast<int>()});
  }
  if (name == "ridge") {
    return ridge_refitter(to_glm_model(model[1], design).data,
                          to_vector(model[2].cast<Array<double>>(), design.cols()),
                          model[3].cast<bool>());
  }
  const RobustProblem problem = to_problem(model[1]);
  require(problem.rows() == design.rows(), "the model has other rows");
  if (name == "m") {
    return m_refitter(problem, to_m_options(model[2], problem),
                      to_start(model[3].cast<Array<double>>(), design));
  }
  return quantile_refitter(problem, model[2].cast<double>(), model[3].cast<double>(),
                           {model[4].cast<double>(), model[5].cast<int>()});
}

py::array draws(const py::tuple& source, Index first, Index count) {
  const Scheme scheme = to_scheme(source);
  const RowRange replicates = to_range(first, count);
  Array<double> table({count, scheme.rows});
  double* out = table.mutable_data();
  without_gil([&] {
    Draw draw(scheme);
    std::vector<double> values;
    for (Index k = replicates.begin; k < replicates.end; ++k) {
      draw.fill(k, values);
      out = std::ranges::copy(values, out).out;
    }
  });
  return table;
}

}  // namespace

void bind_resample(py::module_& module) {
  module.def("replicate_grams", [](const py::tuple& source, Index first, Index count) {
    const LinearReplicates data = to_linear(source);
    const RowRange range = to_range(first, count);
    return to_numpy(without_gil([&] { return replicate_grams(data, range); }));
  });

  module.def("reweighted_changes", [](const ColumnMajor& array, Index rank) {
    require(rank > 0, "expected a column");
    const Matrix grams = to_matrix(array, (rank + 1) * (rank + 1), -1);
    Matrix changes(rank, grams.cols());
    for (Index k = 0; k < grams.cols(); ++k) {
      changes.col(k) = reweighted_change(grams.col(k).reshaped(rank + 1, rank + 1));
    }
    return to_numpy(changes);
  });

  module.def("draws", &draws);

  module.def("replicate_changes", [](const py::tuple& source, Index first, Index count) {
    const LinearReplicates data = to_linear(source);
    const RowRange replicates = to_range(first, count);
    return to_numpy(without_gil([&] { return replicate_changes(data, replicates); }));
  });

  module.def(
      "replicate_squares",
      [](const py::tuple& source, Index first, const ColumnMajor& change_array,
         const ColumnMajor& direction_array, const py::object& inflation_array, bool all_pairs) {
        const LinearReplicates data = to_linear(source);
        const Matrix changes = to_matrix(change_array, data.basis.cols(), -1);
        const Matrix directions = to_matrix(direction_array, data.basis.cols(), -1);
        const RowValues inflation = to_row_values(inflation_array, data.design);
        const RowRange replicates = to_range(first, changes.cols());
        return to_numpy(without_gil([&] {
          return replicate_squares(data, replicates, changes, directions, inflation, all_pairs);
        }));
      });

  module.def("refit_replicates", [](const py::tuple& source, const py::tuple& model, Index first,
                                    Index count) {
    const ResamplePlan plan = to_plan(source);
    const auto refitter = to_refitter(model, plan.irls.design());
    const RowRange replicates = to_range(first, count);
    return to_numpy(without_gil([&] { return refit_replicates(plan, *refitter, replicates); }));
  });

  module.def(
      "replicate_covariances", [](const py::tuple& source, const py::tuple& model, Index first,
                                  const ColumnMajor& coef_array, bool classical) {
        const ResamplePlan plan = to_plan(source);
        const auto refitter = to_refitter(model, plan.irls.design());
        const Matrix coefs = to_matrix(coef_array, plan.coef.size(), -1);
        const RowRange replicates = to_range(first, coefs.cols());
        return to_numpy(without_gil(
            [&] { return replicate_covariances(plan, *refitter, replicates, coefs, classical); }));
      });
}

}  // namespace hatrix::bindings
