// The solvers over rows that live elsewhere. A solver asks Python for each pass, and Python merges
// what the matching `*_pass` function gives for each chunk. A "header" is a design with no rows.
#include "bindings/areas.h"
#include "bindings/iterative.h"
#include "hatrix/core/inspect.h"
#include "hatrix/glm/glm.h"

namespace hatrix::bindings {
namespace {

Matrix answer(const py::object& reply, Index rows, Index cols) {
  return to_matrix(reply.cast<ColumnMajor>(), rows, cols);
}

// The high parts in one row, and the low parts in another.
Matrix to_parts(const ExactVector& exact) {
  Matrix parts(2, std::ssize(exact));
  for (Index j = 0; j < parts.cols(); ++j) parts.col(j) << exact[j].high, exact[j].low;
  return parts;
}

ExactVector from_parts(const MatrixView& parts) {
  ExactVector exact(parts.cols());
  for (Index j = 0; j < parts.cols(); ++j) exact[j] = {parts(0, j), parts(1, j)};
  return exact;
}

class AskedPasses final : public LeastSquaresPasses {
 public:
  AskedPasses(Design header, py::function ask) : header_(std::move(header)), ask_(std::move(ask)) {}

  [[nodiscard]] Index rows() const override { return ask_("count", py::none()).cast<Index>(); }
  [[nodiscard]] const Scaling& scaling() const override { return header_.scaling(); }
  [[nodiscard]] Vector storage_rounding() const override { return header_.storage_rounding(); }
  void rescale() override {}
  Matrix gram() override { return answer(ask_("gram", py::none()), cols(), cols()); }
  Matrix reduced_rows() override { return answer(ask_("rows", py::none()), -1, cols()); }
  ResidualSummary residuals(const ExactVector& coef) override {
    const Matrix parts = answer(ask_("residuals", to_numpy(to_parts(coef))), 2, cols());
    return {from_parts(parts.leftCols(cols() - 1)), parts.col(cols() - 1).sum()};
  }

 private:
  [[nodiscard]] Index cols() const { return header_.cols(); }

  Design header_;
  py::function ask_;
};

class AskedRows final : public RemoteRows {
 public:
  AskedRows(Index rows, Index cols, py::function ask)
      : rows_(rows), cols_(cols), ask_(std::move(ask)) {}

  [[nodiscard]] Index rows() const override { return rows_; }

  [[nodiscard]] Evaluation evaluate(const Vector& coef, const RowModel& model,
                                    Depth depth) const override {
    const py::tuple reply = request(coef, model, depth == Depth::score ? "score" : "gram", 0.0);
    return {{reply[0].cast<double>(), reply[1].cast<double>()},
            to_vector(reply[2].cast<Array<double>>(), cols_),
            depth == Depth::score ? Matrix() : answer(reply[3], cols_, cols_),
            reply[4].cast<double>()};
  }

  [[nodiscard]] Matrix triangle(const Vector& coef, const RowModel& model,
                                double floor) const override {
    return answer(request(coef, model, "rows", floor), cols_, cols_);
  }

 private:
  py::object request(const Vector& coef, const RowModel& model, const char* depth,
                     double floor) const {
    const auto* pass = model.target<GlmPass>();
    if (pass == nullptr) throw py::value_error("this pass needs the rows in memory");
    return ask_(depth, static_cast<int>(pass->kind), pass->softening, to_numpy(coef), floor);
  }

  Index rows_;
  Index cols_;
  py::function ask_;
};

ResponseSummary to_response_summary(const Array<double>& array) {
  const Vector v = to_vector(array, 7);
  return {v[0], v[1], v[2], v[3], v[4], v[5], v[6]};
}

py::array least_squares_pass(const py::tuple& source, const py::object& weight_array,
                             const std::string& kind, const py::object& coef_parts) {
  const Design design = to_design(source);
  const RowValues weights = to_row_values(weight_array, design);
  require(design.rows() > 0 && design.cols() > 1, "expected a row, a predictor and a response");
  ExactVector coef;
  if (kind == "residuals") coef = from_parts(answer(coef_parts, 2, design.cols() - 1));
  return to_numpy(without_gil([&] {
    DesignPasses passes(design, weights, design.scaling());
    if (kind != "residuals") return kind == "gram" ? passes.gram() : passes.reduced_rows();
    ResidualSummary summary = passes.residuals(coef);
    summary.score.push_back({summary.squares, 0.0});
    return to_parts(summary.score);
  }));
}

py::object glm_pass(const py::tuple& source, const py::tuple& model, const Array<double>& response,
                    const std::string& depth, int kind, double softening,
                    const Array<double>& coef_array, double floor) {
  const Irls irls(to_design(source));
  GlmModel glm = to_glm_model(model, irls.design());
  const ResponseSummary summary = to_response_summary(response);
  glm.data.whole = &summary;
  const Vector coef = to_start(coef_array, irls.design());
  require(kind >= 0 && kind <= static_cast<int>(GlmPass::Kind::edges), "unknown pass");
  const Likelihood likelihood = Likelihood(glm.family, glm.data).softened(softening);
  const RowModel rows = likelihood.pass(static_cast<GlmPass::Kind>(kind));
  if (depth == "rows") {
    return to_numpy(without_gil([&] { return irls.triangle(coef, rows, floor); }));
  }
  const Evaluation at = without_gil(
      [&] { return irls.evaluate(coef, rows, depth == "gram" ? Depth::gram : Depth::score); });
  return py::make_tuple(at.totals.objective, at.totals.squares, to_numpy(at.score),
                        to_numpy(at.gram), at.largest_weight);
}

// The information, then the target, and then the deviance in the last corner; or None.
py::object glm_pilot(const py::tuple& source, const py::tuple& model) {
  const Design design = to_design(source);
  const GlmModel glm = to_glm_model(model, design);
  const auto pilot = without_gil([&] { return fit_pilot(design, glm.family, glm.data); });
  if (!pilot) return py::none();
  Matrix bordered(design.cols() + 1, design.cols() + 1);
  bordered << pilot->information, pilot->target, pilot->target.transpose(), pilot->deviance;
  return to_numpy(bordered);
}

std::optional<Pilot> to_pilot(const py::object& source, Index cols) {
  if (source.is_none()) return std::nullopt;
  const Matrix bordered = answer(source, cols + 1, cols + 1);
  return Pilot{bordered.topLeftCorner(cols, cols), bordered.col(cols).head(cols),
               bordered(cols, cols)};
}

}  // namespace

void bind_stream(py::module_& module) {
  module.def("least_squares_pass", &least_squares_pass);
  module.def("glm_pass", &glm_pass);
  module.def("glm_pilot", &glm_pilot);

  module.def("content_hash", [](const py::tuple& source, bool screens) {
    const Design design = to_design(source);
    return without_gil([&] { return content_hash(design, screens); });
  });

  module.def("streamed_least_squares", [](const py::tuple& header, const py::function& ask,
                                          const py::str& method) {
    const Design design = to_design(header);
    require(design.cols() > 1, "expected a predictor and a response");
    AskedPasses passes(design, ask);
    return least_squares_fields(fit_least_squares(passes, to_solver(method)), design.scaling(), 0);
  });

  module.def("streamed_glm", [](const py::tuple& header, const py::function& ask,
                                const py::tuple& model, const Array<double>& response,
                                const Array<double>& start, const py::object& pilot) {
    const Design design = to_design(header);
    const ResponseSummary summary = to_response_summary(response);
    const Family family = to_family(model[0]);
    require(design.cols() > 0 &&
                (family.variance != Variance::negative_binomial || family.parameter > 0),
            "expected a column, and a known theta");
    const AskedRows rows(static_cast<Index>(summary.rows), design.cols(), ask);
    Irls irls(design, &rows);
    const GlmOptions options{
        {model[4].cast<double>(), model[5].cast<int>()}, Information::expected, false, {}};
    return glm_fields(irls, fit_glm(irls, family, {{}, {}, {}, &summary}, options,
                                    to_start(start, design), to_pilot(pilot, design.cols())));
  });
}

}  // namespace hatrix::bindings
