// Conversions shared by the bindings of iterative fits.
#pragma once

#include "bindings/solution.h"
#include "hatrix/glm/glm.h"
#include "hatrix/resample/refit.h"

namespace hatrix::bindings {

struct GlmModel {
  Family family;
  GlmData data;
  GlmOptions options;
};

// These read the records `Family` and `GlmProblem`, and borrow their arrays.
Family to_family(const py::tuple& family);
GlmModel to_glm_model(const py::tuple& model, const Design& design);

// Makes a model's refitter from its record, whose arrays it borrows.
using RefitterReader = std::unique_ptr<Refitter> (*)(const py::tuple& source, const Design& design);

// An area calls this to let the bootstrap refit the model that the named record describes.
void add_refitter(const char* record_type, RefitterReader reader);

// The fields `tol` and `max_iter` of a record.
IterationLimits to_limits(const py::tuple& source);

// The engine of a fit that has been made: its design in working units, and its kept columns.
Irls to_engine(const py::tuple& source, const Array<Index>& kept);

// A coefficient for each column, or none.
Vector to_start(const Array<double>& start, const Design& design);

const char* termination_name(Termination termination);

py::object solved_record(const Irls& irls, const Vector& working_coef,
                         const Factorization& factorization, std::uint64_t fingerprint);

py::object glm_record(const Irls& irls, const GlmResult& fit);

}  // namespace hatrix::bindings
