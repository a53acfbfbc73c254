cmake_minimum_required(VERSION 3.26)
project(hatrix LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

set(HATRIX_EIGEN_DIR "${PROJECT_SOURCE_DIR}/third_party/eigen")
execute_process(COMMAND "${Python_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/build_support/vendor_eigen.py"
  COMMAND_ERROR_IS_FATAL ANY)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(default_isas baseline v3)
  # A third module costs half as much again to compile, so it is left out where it would not run.
  if(NOT CMAKE_CROSSCOMPILING)
    include(CheckCXXSourceRuns)
    check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"avx512vl\"); }" HAS_AVX512)
  endif()
  if(HAS_AVX512 OR DEFINED ENV{CIBUILDWHEEL})
    list(APPEND default_isas v4)
  endif()
else()
  set(default_isas baseline)
endif()
set(HATRIX_ISAS "${default_isas}" CACHE STRING "Instruction sets to build a module for")
option(HATRIX_WERROR "Treat compiler warnings as errors" OFF)
option(HATRIX_INCREMENTAL "Compile each folder apart: slower from scratch, quicker after an edit" OFF)

if(MSVC)
  set(common_flags /W3 /bigobj /fp:precise)
  set(flags_v3 /arch:AVX2)
  set(flags_v4 /arch:AVX512)
else()
  # Contraction would turn the error-free sums of compensated.h into ordinary ones.
  set(common_flags -Wall -Wextra -Wpedantic -Wshadow -ffp-contract=off -fno-math-errno
    -fno-trapping-math)
  set(flags_v3 -march=x86-64-v3)
  set(flags_v4 -march=x86-64-v4 -mprefer-vector-width=512)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Eigen's packet blocks are templates on vector types, whose attributes GCC remarks on.
    list(APPEND common_flags -Wno-ignored-attributes)
    # GCC 12 reports the deliberately undefined vectors in its own AVX-512 header.
    list(APPEND flags_v4 -Wno-uninitialized -Wno-maybe-uninitialized)
  endif()
endif()

# Most of the compiler's time goes to Eigen's templates, which it instantiates once in each
# translation unit. So a unit is a generated file that includes every source of some folders.
function(hatrix_add_unit name)
  list(TRANSFORM ARGN REPLACE ".+" "cpp/\\0/*.cpp" OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/cpp" ${patterns})
  list(TRANSFORM sources REPLACE ".+" "#include \"\\0\"\n")
  list(JOIN sources "" text)
  file(CONFIGURE OUTPUT "units/${name}.cpp" CONTENT "${text}")
  set(units ${units} "${PROJECT_BINARY_DIR}/units/${name}.cpp" PARENT_SCOPE)
endfunction()

if(HATRIX_INCREMENTAL)
  file(GLOB folders CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/cpp/hatrix" cpp/hatrix/*)
  foreach(folder IN LISTS folders)
    hatrix_add_unit(${folder} hatrix/${folder})
  endforeach()
else()
  hatrix_add_unit(kernels hatrix)
endif()
hatrix_add_unit(bindings bindings)

function(hatrix_configure_module target)
  target_compile_options(${target} PRIVATE ${common_flags} ${ARGN})
  set_target_properties(${target} PROPERTIES COMPILE_WARNING_AS_ERROR ${HATRIX_WERROR})
  install(TARGETS ${target} LIBRARY DESTINATION hatrix)
endfunction()

# Eigen compiled under two sets of flags must never share a binary: one module for each.
foreach(isa IN LISTS HATRIX_ISAS)
  set(target _core_${isa})
  pybind11_add_module(${target} NO_EXTRAS ${units})
  target_include_directories(${target} PRIVATE cpp)
  target_include_directories(${target} SYSTEM PRIVATE "${HATRIX_EIGEN_DIR}")
  target_compile_definitions(${target} PRIVATE
    HATRIX_MODULE=${target} EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
  target_link_libraries(${target} PRIVATE Threads::Threads)
  hatrix_configure_module(${target} ${flags_${isa}})
endforeach()

Python_add_library(_cpu MODULE WITH_SOABI cpp/probe/cpu.cpp)
hatrix_configure_module(_cpu)
