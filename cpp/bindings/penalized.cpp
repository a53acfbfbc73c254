#include <numeric>

#include "bindings/iterative.h"
#include "hatrix/penalized/lars.h"
#include "hatrix/penalized/ridge.h"
#include "hatrix/penalized/subsets.h"
#include "hatrix/resample/models.h"

namespace hatrix::bindings {
namespace {

PathOptions to_path_options(const py::tuple& source, Index cols) {
  PathOptions options{
      {field(source, "l1_ratio").cast<double>(), field(source, "standardize").cast<bool>(),
       to_vector(field(source, "factors").cast<Array<double>>(), cols),
       to_vector(field(source, "scale").cast<Array<double>>(), cols)},
      to_vector(field(source, "penalties").cast<Array<double>>()),
      field(source, "is_relative").cast<bool>(),
      to_limits(source),
      {}};
  if (const py::handle tick = field(source, "tick"); !tick.is_none()) {
    options.tick = [tick] { with_gil([&] { tick(); }); };
  }
  return options;
}

Design to_lasso_design(const py::tuple& source) {
  Design design = to_design(source);
  require(design.has_intercept(), "expected the intercept as the first column");
  return design;
}

py::object path_record(const LassoPath& path) {
  std::vector<Index> starts{0};
  std::vector<Index> support;
  std::vector<double> values;
  Matrix facts(3, path.points.size());
  for (const PathPoint& point : path.points) {
    facts.col(std::ssize(starts) - 1) << point.deviance, point.held_out, point.violation;
    support.insert(support.end(), point.support.begin(), point.support.end());
    values.insert(values.end(), point.values.begin(), point.values.end());
    starts.push_back(std::ssize(support));
  }
  constexpr std::array kEnds = {"complete", "saturated", "unconverged"};
  return record("RawPath", {{"penalties", path.penalties},
                            {"starts", starts},
                            {"support", support},
                            {"values", Array<double>(std::ssize(values), values.data())},
                            {"deviance", Vector(facts.row(0))},
                            {"held_out", Vector(facts.row(1))},
                            {"violation", Vector(facts.row(2))},
                            {"null_deviance", path.null_deviance},
                            {"end", kEnds.at(static_cast<std::size_t>(path.end))}});
}

std::unique_ptr<Refitter> to_ridge_refitter(const py::tuple& source, const Design& design) {
  return ridge_refitter({to_row_values(field(source, "y"), design),
                         to_row_values(field(source, "weights"), design),
                         {}},
                        to_vector(field(source, "penalty").cast<Array<double>>(), design.cols()),
                        field(source, "standardize").cast<bool>());
}

py::list in_parallel(Index count, const std::function<LassoPath(Index)>& solve) {
  std::vector<LassoPath> paths(count);
  without_gil([&] { parallel_for(count, 1e12, [&](Index k) { paths[k] = solve(k); }); });
  py::list results;
  for (const LassoPath& path : paths) results.append(path_record(path));
  return results;
}

}  // namespace

void bind_penalized(py::module_& module) {
  add_refitter("RidgeRefit", &to_ridge_refitter);

  module.def("gram_paths", [](const py::list& pairs, const py::tuple& settings) {
    const Index cols = std::ssize(borrow<double>(field(settings, "factors")));
    const PathOptions options = to_path_options(settings, cols);
    std::vector<std::pair<Matrix, Matrix>> grams;
    for (const py::handle item : pairs) {
      const auto pair = item.cast<py::tuple>();
      const auto read = [&](const py::handle& gram) {
        return gram.is_none() ? Matrix() : to_matrix(gram.cast<ColumnMajor>(), cols + 1, cols + 1);
      };
      require(!pair[0].is_none(), "expected a Gram matrix");
      grams.emplace_back(read(pair[0]), read(pair[1]));
    }
    return in_parallel(std::ssize(grams), [&](Index k) {
      return gram_path(grams[k].first, grams[k].second, options);
    });
  });

  module.def("column_paths",
             [](const py::tuple& x, const py::tuple& model, const py::tuple& settings,
                const py::object& fold_array, int count) {
               const Design design = to_lasso_design(x);
               const GlmModel glm = to_glm_model(model, design);
               const PathOptions options = to_path_options(settings, design.cols());
               const Codes folds = borrow_if_given<std::int32_t>(fold_array);
               require(count > 0 && (folds.empty() || std::ssize(folds) == design.rows()),
                       "expected a fold for each row");
               const auto columns = without_gil([&] { return columns_of(design); });
               return in_parallel(count, [&](Index k) {
                 return column_path(*columns->duplicate(), glm.family, glm.data, folds, k, options);
               });
             });

  module.def(
      "lars_path", [](const py::tuple& x, const py::tuple& model, const py::tuple& settings) {
        const Design design = to_lasso_design(x);
        const GlmModel glm = to_glm_model(model, design);
        const PathOptions options = to_path_options(settings, design.cols());
        require(options.limits.max_iter > 0, "expected a number of knots");
        return path_record(without_gil([&] {
          return lars_path(*columns_of(design), glm.data, options.shape, options.limits.max_iter);
        }));
      });

  module.def("leave_one_out_squares",
             [](const py::tuple& source, const ColumnMajor& basis_array,
                const Array<double>& residual_array, const Array<double>& effect_array,
                const ColumnMajor& shrinkage_array, const py::object& weight_array,
                const py::object& count_array) {
               const Design design = to_design(source);
               const Matrix basis = to_factors(basis_array, design);
               const Vector residual = to_vector(residual_array, design.cols());
               const Vector effects = to_vector(effect_array, basis.cols());
               const Matrix shrinkage = to_matrix(shrinkage_array, basis.cols(), -1);
               const RowValues weights = to_row_values(weight_array, design);
               const RowValues counts = to_row_values(count_array, design);
               return to_numpy(without_gil([&] {
                 return leave_one_out_squares(design, basis, residual, effects, shrinkage, weights,
                                              counts);
               }));
             });

  module.def("search_subsets", [](const ColumnMajor& inverse, const Array<double>& coef, double rss,
                                  const Array<Index>& widths, const Array<Index>& costs,
                                  const Array<TermMask>& needs, Index max_terms,
                                  const Array<TermMask>& subsets, const Array<double>& known) {
    const Index cols = coef.size();
    const SubsetProblem problem{to_matrix(inverse, cols, cols),
                                to_vector(coef),
                                rss,
                                to_span(widths),
                                to_span(costs),
                                to_span(needs),
                                max_terms};
    require(widths.size() > 0 && widths.size() < 64 && costs.size() == widths.size() &&
                needs.size() == widths.size() && std::ranges::min(problem.widths) > 0 &&
                std::ranges::min(problem.costs) > 0 &&
                std::accumulate(problem.widths.begin(), problem.widths.end(), Index{0}) == cols,
            "expected terms that cover the columns");
    BestSubsets best{{subsets.data(), subsets.data() + subsets.size()},
                     to_vector(known, subsets.size())};
    without_gil([&] { search_subsets(problem, best); });
    return Array<TermMask>(std::ssize(best.subsets), best.subsets.data());
  });
}

}  // namespace hatrix::bindings
