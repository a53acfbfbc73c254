// Each area adds its kernels to the module, in the file of that name.
#pragma once

#include <pybind11/pybind11.h>

namespace hatrix::bindings {

void bind_core(pybind11::module_& module);
void bind_glm(pybind11::module_& module);
void bind_inference(pybind11::module_& module);
void bind_linear(pybind11::module_& module);
void bind_many(pybind11::module_& module);
void bind_penalized(pybind11::module_& module);
void bind_resample(pybind11::module_& module);
void bind_robust(pybind11::module_& module);
void bind_selection(pybind11::module_& module);
void bind_smooth(pybind11::module_& module);
void bind_stream(pybind11::module_& module);
void bind_survival(pybind11::module_& module);

}  // namespace hatrix::bindings
