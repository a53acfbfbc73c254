#include <map>

#include "bindings/iterative.h"
#include "hatrix/resample/linear.h"
#include "hatrix/resample/wild_cluster.h"

namespace hatrix::bindings {
namespace {

Scheme to_scheme(const py::tuple& source) {
  Scheme scheme;
  scheme.kind =
      choice<SchemeKind>(field(source, "kind"),
                         {"original", "pairs", "bayesian", "block", "rademacher", "mammen", "webb",
                          "normal", "residual", "permutation", "enumeration", "binomial", "poisson",
                          "negative_binomial", "gamma", "inverse_gaussian", "tweedie"});
  scheme.seed = field(source, "seed").cast<std::uint64_t>();
  scheme.rows = field(source, "rows").cast<Index>();
  scheme.parameter = field(source, "parameter").cast<double>();
  scheme.clusters = borrow_if_given<std::int32_t>(field(source, "clusters"));
  scheme.pool = borrow_if_given<double>(field(source, "pool"));
  scheme.sizes = borrow_if_given<double>(field(source, "sizes"));
  scheme.strata = borrow_if_given<Index>(field(source, "strata"));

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

LinearReplicates to_linear(const py::tuple& source) {
  const Design design = to_design(field(source, "design"));
  LinearReplicates data{design, to_factors(field(source, "basis").cast<ColumnMajor>(), design),
                        to_row_values(field(source, "weights"), design),
                        to_row_values(field(source, "residuals"), design),
                        to_scheme(field(source, "scheme"))};
  require(data.scheme.rows == design.rows() && data.basis.cols() > 0, "the scheme has other rows");
  return data;
}

ResamplePlan to_plan(const py::tuple& source) {
  const Irls irls = to_engine(field(source, "design"), field(source, "kept").cast<Array<Index>>());
  const Design& design = irls.design();
  const Index rank = std::ssize(irls.kept());
  ResamplePlan plan{irls,
                    to_start(field(source, "coef").cast<Array<double>>(), design),
                    to_matrix(field(source, "root").cast<ColumnMajor>(), rank, design.cols()),
                    to_matrix(field(source, "basis").cast<ColumnMajor>(), design.cols(), rank),
                    to_scheme(field(source, "scheme")),
                    to_row_values(field(source, "base"), design),
                    to_row_values(field(source, "carrier"), design)};
  require(plan.scheme.rows == design.rows() && plan.coef.size() > 0, "the scheme has other rows");
  return plan;
}

WildClusters to_wild_clusters(const py::tuple& source) {
  const WildClusters clusters{
      to_design(field(source, "scores")), to_design(field(source, "slopes")),
      field(source, "equations").cast<Index>(), to_scheme(field(source, "scheme")),
      borrow_if_given<double>(field(source, "support"))};
  const Index rows = clusters.scheme.rows;
  require(clusters.scores.rows() == rows && clusters.slopes.rows() == rows &&
              (clusters.support.empty() || rows < 64),
          "expected a row for each cluster");
  require(clusters.equations > 0 && clusters.rank() > 0 && clusters.sets() > 0,
          "expected scores and slopes for each equation");
  return clusters;
}

std::map<std::string, RefitterReader>& refitter_readers() {
  static std::map<std::string, RefitterReader> readers;
  return readers;
}

std::unique_ptr<Refitter> to_refitter(const py::tuple& model, const Design& design) {
  const auto type = field(py::type::handle_of(model), "__name__").cast<std::string>();
  return refitter_readers().at(type)(model, design);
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

void add_refitter(const char* record_type, RefitterReader reader) {
  refitter_readers()[record_type] = reader;
}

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

  module.def("wild_cluster_sums", [](const py::tuple& source, Index first, Index count) {
    const WildClusters clusters = to_wild_clusters(source);
    const RowRange replicates = to_range(first, count);
    const WildSums sums = without_gil([&] { return wild_cluster_sums(clusters, replicates); });
    return record("WildSums", {{"changes", sums.changes}, {"meats", sums.meats}});
  });

  module.def("wild_cluster_limit", [](const ColumnMajor& part_array, Index needed, double tie) {
    const Matrix parts = to_matrix(part_array, -1, 5);
    return without_gil([&] { return wild_cluster_limit(parts, needed, tie); });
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
