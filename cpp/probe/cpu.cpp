// The `hatrix._cpu` module: asks the CPU which instruction sets it runs, before any kernel is
// loaded. It is baseline code and uses the bare C API, so that it costs nothing to import.
#include <Python.h>

#include <array>

#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
#endif

namespace {

// The x86-64 micro-architecture level: 4 with AVX-512, 3 with AVX2 and FMA, otherwise 1.
int cpu_level() {
#if defined(_MSC_VER) && defined(_M_X64)
  std::array<int, 4> basic{};
  std::array<int, 4> extended{};
  __cpuid(basic.data(), 1);
  __cpuidex(extended.data(), 7, 0);
  const auto has = [](unsigned long long bits, unsigned mask) { return (bits & mask) == mask; };
  // FMA and OSXSAVE; then AVX2 and BMI2, with the wide registers saved by the system.
  const bool v3 = has(basic[2], 0x8001000) && has(extended[1], 0x120) && has(_xgetbv(0), 0x6);
  const bool v4 = v3 && has(extended[1], 0xD0030000) && has(_xgetbv(0), 0xE6);
#elif defined(__x86_64__)
  const bool v3 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                  __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool v4 = v3 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                  __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
                  __builtin_cpu_supports("avx512cd");
#else
  const bool v3 = false;
  const bool v4 = false;
#endif
  if (v4) return 4;
  return v3 ? 3 : 1;
}

}  // namespace

PyMODINIT_FUNC PyInit__cpu() {  // NOLINT(bugprone-reserved-identifier): the name CPython looks up
  static PyModuleDef definition = {
      PyModuleDef_HEAD_INIT, "_cpu", nullptr, -1, nullptr, nullptr, nullptr, nullptr, nullptr};
  PyObject* module = PyModule_Create(&definition);
  if (module != nullptr && PyModule_AddIntConstant(module, "level", cpu_level()) < 0) {
    Py_CLEAR(module);
  }
  return module;
}
