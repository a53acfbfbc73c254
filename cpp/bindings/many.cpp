#include "bindings/areas.h"
#include "bindings/iterative.h"
#include "hatrix/many/models.h"

namespace hatrix::bindings {
namespace {

// The source is a `GlmProblem`, or the weights of a linear model.
ManyModel to_many_model(const py::object& source, const Design& design) {
  if (!py::isinstance<py::tuple>(source)) return {{}, {{}, to_row_values(source, design), {}}, {}};
  const GlmModel glm = to_glm_model(source.cast<py::tuple>(), design);
  return {glm.family, glm.data, glm.options};
}

template <class Fill>
py::object many_estimates(Index count, Index kept, const Fill& fill) {
  Array<double> coef({count, kept});
  Array<double> errors({count, kept});
  Array<double> facts({count, Index{4}});
  ManyEstimates out{{coef.mutable_data(), kept, count},
                    {errors.mutable_data(), kept, count},
                    {facts.mutable_data(), 4, count}};
  without_gil([&] { fill(out); });
  const py::object columns = facts.attr("T");
  return record("ManyEstimates", {{"coef", coef},
                                  {"errors", errors},
                                  {"status", row_of(columns, 0)},
                                  {"nobs", row_of(columns, 1)},
                                  {"deviance", row_of(columns, 2)},
                                  {"pearson", row_of(columns, 3)}});
}

}  // namespace

void bind_many(py::module_& module) {
  module.attr("SEPARATED_VARIANCE") = kSeparatedVariance;

  module.def("fit_groups", [](const py::tuple& source, const py::object& shared,
                              const Array<std::int32_t>& code_array, Index count) {
    const Design design = to_design(source);
    const ManyModel model = to_many_model(shared, design);
    const Codes codes = to_span(code_array);
    const Index width = design.cols() - (model.family ? 0 : 1);
    require(width > 0 && std::ssize(codes) == design.rows(), "expected a code for each row");
    require_codes(codes, count);
    return many_estimates(count, width,
                          [&](ManyEstimates& out) { fit_groups(design, codes, model, out); });
  });

  module.def("fit_columns",
             [](const py::tuple& first, const py::tuple& middle, const py::tuple& last,
                const Array<Index>& chosen_array, const py::object& shared,
                const Array<double>& start_array, Index kept) {
               const Design before = to_design(first);
               const Design columns = to_design(middle);
               const Design after = to_design(last);
               const ManyModel model = to_many_model(shared, columns);
               const Indices chosen = to_span(chosen_array);
               const Index width = before.cols() + after.cols() + (model.family ? 1 : 0);
               const Vector start = to_vector(start_array, start_array.size() > 0 ? width : 0);
               const auto inside = [&](Index j) { return j >= 0 && j < columns.cols(); };
               const auto has_same_rows = [&](const py::tuple& other) {
                 return field(other, "source_rows").equal(field(middle, "source_rows"));
               };
               require(kept > 0 && kept <= width && std::ranges::all_of(chosen, inside) &&
                           has_same_rows(first) && has_same_rows(last),
                       "the designs do not belong together");
               return many_estimates(std::ssize(chosen), kept, [&](ManyEstimates& out) {
                 fit_columns(before, columns, after, chosen, model, start, out);
               });
             });

  module.def("project_columns", [](const py::tuple& source, const ColumnMajor& left_array,
                                   const py::object& weight_array, bool shifts) {
    const Design columns = to_design(source);
    const Matrix left = to_matrix(left_array, columns.rows(), -1);
    const RowValues weights = to_row_values(weight_array, columns);
    require(left.size() > 0, "expected some rows and directions");
    ColumnMajor result({left.cols() + 2, columns.cols()});
    Eigen::Map<Matrix> out(result.mutable_data(), left.cols() + 2, columns.cols());
    without_gil([&] { project_columns(columns, left, weights, shifts, out); });
    return record("Projection", {{"along", py::object(result[py::slice(0, left.cols(), 1)])},
                                 {"squares", row_of(result, left.cols())},
                                 {"shifts", row_of(result, left.cols() + 1)}});
  });
}

}  // namespace hatrix::bindings
