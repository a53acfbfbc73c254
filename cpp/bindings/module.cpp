// The extension module. CMake builds it once for each instruction set, under the name
// HATRIX_MODULE.
#include <string>

#include "bindings/areas.h"
#include "bindings/convert.h"
#include "hatrix/core/inspect.h"

PYBIND11_MODULE(HATRIX_MODULE, module) {
  using namespace hatrix::bindings;
  module.attr("eigen_version") = std::to_string(EIGEN_WORLD_VERSION) + "." +
                                 std::to_string(EIGEN_MAJOR_VERSION) + "." +
                                 std::to_string(EIGEN_MINOR_VERSION);
  py::register_local_exception<hatrix::NonFiniteData>(module, "NonFiniteData", PyExc_ValueError);
  module.def("set_thread_source", &set_thread_source);
  bind_core(module);
  bind_inference(module);
  bind_linear(module);
  bind_glm(module);
  bind_robust(module);
  bind_resample(module);
  bind_penalized(module);
  bind_selection(module);
  bind_survival(module);
  bind_smooth(module);
  bind_many(module);
  bind_stream(module);
}
