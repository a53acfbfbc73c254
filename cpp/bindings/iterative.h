// Conversions shared by the bindings of iterative fits.
#pragma once

#include "bindings/solution.h"
#include "hatrix/glm/glm.h"
#include "hatrix/robust/m_estimate.h"
#include "hatrix/survival/timeline.h"

namespace hatrix::bindings {

struct GlmModel {
  Family family;
  GlmData data;
  GlmOptions options;
};

// From `Family.spec` and `Model` in hatrix/_glm/family.py and model.py. The data are borrowed.
Family to_family(const py::tuple& family);
GlmModel to_glm_model(const py::tuple& model, const Design& design);

// From `Problem` and `Estimator` in hatrix/_robust/problem.py. The data are
// borrowed.
RobustProblem to_problem(const py::tuple& problem);
MOptions to_m_options(const py::tuple& estimator, const RobustProblem& problem);

// From `Times` in hatrix/_survival/times.py. The data are borrowed.
SurvivalData to_survival_data(const py::tuple& source, Index rows);

// The engine of a fit that has been made: its design in working units, and its kept columns.
Irls to_engine(const py::tuple& source, const Array<Index>& kept);

// A coefficient for each column, or none.
Vector to_start(const Array<double>& start, const Design& design);

const char* termination_name(Termination termination);

py::tuple solution_fields(const Irls& irls, const Vector& working_coef,
                          const Factorization& factorization, std::uint64_t fingerprint);

// The solution, or None if there was no start; and the outcome.
py::tuple glm_fields(const Irls& irls, const GlmResult& fit);

}  // namespace hatrix::bindings
