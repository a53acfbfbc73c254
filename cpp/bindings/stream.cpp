// The solvers over rows that live elsewhere. A solver asks Python for each pass, and Python merges
// what the matching function here gives for each chunk. A "header" is a design with no rows.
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
  AskedPasses(Design header, py::function count, py::function ask)
      : header_(std::move(header)), count_(std::move(count)), ask_(std::move(ask)) {}

  [[nodiscard]] Index rows() const override { return count_().cast<Index>(); }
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
  py::function count_;
  py::function ask_;
};

// The names are in the order of `GlmPass`.
constexpr std::array kPassKinds = {"expected", "observed", "near_data", "constant", "edges"};

class AskedRows final : public RemoteRows {
 public:
  AskedRows(Index rows, Index cols, py::function evaluate, py::function triangle)
      : rows_(rows), cols_(cols), evaluate_(std::move(evaluate)), triangle_(std::move(triangle)) {}

  [[nodiscard]] Index rows() const override { return rows_; }

  [[nodiscard]] Evaluation evaluate(const Vector& coef, const RowModel& model,
                                    Depth depth) const override {
    const py::object reply = evaluate_(request(coef, model), depth != Depth::score);
    return {{field(reply, "deviance").cast<double>(), field(reply, "pearson").cast<double>()},
            to_vector(field(reply, "score").cast<Array<double>>(), cols_),
            depth == Depth::score ? Matrix() : answer(field(reply, "gram"), cols_, cols_),
            field(reply, "largest_weight").cast<double>()};
  }

  [[nodiscard]] Matrix triangle(const Vector& coef, const RowModel& model,
                                double floor) const override {
    return answer(triangle_(request(coef, model), floor), cols_, cols_);
  }

 private:
  static py::object request(const Vector& coef, const RowModel& model) {
    const PassName pass = model.name();
    return record("GlmPass", {{"kind", kPassKinds.at(static_cast<std::size_t>(pass.kind))},
                              {"working_coef", coef},
                              {"softening", pass.setting}});
  }

  Index rows_;
  Index cols_;
  py::function evaluate_;
  py::function triangle_;
};

ResponseSummary to_response_summary(const py::tuple& source) {
  const auto number = [&](const char* name) { return field(source, name).cast<double>(); };
  return {number("rows"),    number("mean_weight"),  number("mean"),       number("mean_size"),
          number("largest"), number("least_offset"), number("most_offset")};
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

// Calls `kernel` with the engine, the coefficients and the row model of a pass over one chunk.
template <class Kernel>
auto with_glm_pass(const py::tuple& source, const py::tuple& model, const py::tuple& response,
                   const py::tuple& pass, const Kernel& kernel) {
  const Irls irls(to_design(source));
  GlmModel glm = to_glm_model(model, irls.design());
  const ResponseSummary summary = to_response_summary(response);
  glm.data.whole = &summary;
  const Vector coef = to_start(field(pass, "working_coef").cast<Array<double>>(), irls.design());
  const auto* kind = std::ranges::find(kPassKinds, field(pass, "kind").cast<std::string>());
  require(kind != kPassKinds.end(), "unknown pass");
  const Likelihood likelihood =
      Likelihood(glm.family, glm.data).softened(field(pass, "softening").cast<double>());
  const RowModel rows = likelihood.pass(static_cast<GlmPass>(kind - kPassKinds.begin()));
  return without_gil([&] { return kernel(irls, coef, rows); });
}

py::object glm_evaluation(const py::tuple& source, const py::tuple& model,
                          const py::tuple& response, const py::tuple& pass, bool with_gram) {
  const Evaluation at =
      with_glm_pass(source, model, response, pass,
                    [&](const Irls& irls, const Vector& coef, const RowModel& rows) {
                      return irls.evaluate(coef, rows, with_gram ? Depth::gram : Depth::score);
                    });
  return record("Evaluation", {{"deviance", at.totals.objective},
                               {"pearson", at.totals.squares},
                               {"score", at.score},
                               {"gram", at.gram},
                               {"largest_weight", at.largest_weight}});
}

py::array glm_triangle(const py::tuple& source, const py::tuple& model, const py::tuple& response,
                       const py::tuple& pass, double floor) {
  return to_numpy(with_glm_pass(source, model, response, pass,
                                [&](const Irls& irls, const Vector& coef, const RowModel& rows) {
                                  return irls.triangle(coef, rows, floor);
                                }));
}

py::object glm_pilot(const py::tuple& source, const py::tuple& model) {
  const Design design = to_design(source);
  const GlmModel glm = to_glm_model(model, design);
  const auto pilot = without_gil([&] { return fit_pilot(design, glm.family, glm.data); });
  if (!pilot) return py::none();
  return record("Pilot", {{"information", pilot->information},
                          {"target", pilot->target},
                          {"deviance", pilot->deviance}});
}

std::optional<Pilot> to_pilot(const py::object& source, Index cols) {
  if (source.is_none()) return std::nullopt;
  return Pilot{answer(field(source, "information"), cols, cols),
               to_vector(field(source, "target").cast<Array<double>>(), cols),
               field(source, "deviance").cast<double>()};
}

}  // namespace

void bind_stream(py::module_& module) {
  module.def("least_squares_pass", &least_squares_pass);
  module.def("glm_evaluation", &glm_evaluation);
  module.def("glm_triangle", &glm_triangle);
  module.def("glm_pilot", &glm_pilot);

  module.def("content_hash", [](const py::tuple& source, bool screens) {
    const Design design = to_design(source);
    return without_gil([&] { return content_hash(design, screens); });
  });

  module.def("streamed_least_squares", [](const py::tuple& header, const py::function& count,
                                          const py::function& ask, const py::str& method) {
    const Design design = to_design(header);
    require(design.cols() > 1, "expected a predictor and a response");
    AskedPasses passes(design, count, ask);
    return least_squares_record(fit_least_squares(passes, to_solver(method)), design.scaling(), 0);
  });

  module.def("streamed_glm", [](const py::tuple& header, const py::function& evaluate,
                                const py::function& triangle, const py::tuple& model,
                                const py::tuple& response, const Array<double>& start,
                                const py::object& pilot) {
    const Design design = to_design(header);
    const ResponseSummary summary = to_response_summary(response);
    const Family family = to_family(field(model, "family"));
    require(design.cols() > 0 && !family.estimates_theta, "expected a column, and a known theta");
    const AskedRows rows(static_cast<Index>(summary.rows), design.cols(), evaluate, triangle);
    Irls irls(design, &rows);
    const GlmOptions options{to_limits(model), Information::expected, false, {}};
    return glm_record(irls, fit_glm(irls, family, {{}, {}, {}, &summary}, options,
                                    to_start(start, design), to_pilot(pilot, design.cols())));
  });
}

}  // namespace hatrix::bindings
