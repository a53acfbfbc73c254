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

# A wheel for distribution has a module for every instruction set. Any other build has the best one
# that this CPU runs, and the baseline so that the result still works on an older CPU.
set(default_isas baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  if(NOT CMAKE_CROSSCOMPILING)
    include(CheckCXXSourceRuns)
    check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"avx512vl\"); }" HAS_AVX512)
  endif()
  if(DEFINED ENV{CIBUILDWHEEL})
    list(APPEND default_isas v3 v4)
  elseif(HAS_AVX512)
    list(APPEND default_isas v4)
  else()
    list(APPEND default_isas v3)
  endif()
endif()
set(HATRIX_ISAS "${default_isas}" CACHE STRING "Instruction sets to build a module for")
option(HATRIX_WERROR "Turn on the compiler's warnings, and treat them as errors" OFF)
option(HATRIX_INCREMENTAL "Compile each folder apart: slower from scratch, quicker after an edit" OFF)

# pip configures in a new temporary folder each time, so it can never use a stale option. Object
# files are kept in the source folder by a hash of their inputs, so a second install compiles nothing.
if(SKBUILD_STATE STREQUAL "wheel" AND NOT MSVC AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_CXX_COMPILER_LAUNCHER "${Python_EXECUTABLE}"
    "${PROJECT_SOURCE_DIR}/build_support/cache_objects.py" "${PROJECT_SOURCE_DIR}/build/objects")
endif()

if(MSVC)
  set(common_flags /bigobj /fp:precise)
  set(warning_flags /W3)
  set(flags_v3 /arch:AVX2)
  set(flags_v4 /arch:AVX512)
else()
  # Contraction would turn the error-free sums of compensated.h into ordinary ones.
  set(common_flags -ffp-contract=off -fno-math-errno -fno-trapping-math)
  # pybind11's messages name its own files. Without their temporary folder, builds are repeatable.
  list(APPEND common_flags "-fmacro-prefix-map=${pybind11_INCLUDE_DIR}/=")
  set(warning_flags -Wall -Wextra -Wpedantic -Wshadow)
  set(flags_v3 -march=x86-64-v3)
  set(flags_v4 -march=x86-64-v4 -mprefer-vector-width=512)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Eigen's packet blocks are templates on vector types, whose attributes GCC remarks on.
    list(APPEND common_flags -Wno-ignored-attributes)
    # GCC 12 reports the deliberately undefined vectors in its own AVX-512 header.
    list(APPEND flags_v4 -Wno-uninitialized -Wno-maybe-uninitialized)
  endif()
endif()
# Looking for warnings takes about a tenth of the compiler's time, which users need not spend.
if(HATRIX_WERROR)
  list(PREPEND common_flags ${warning_flags})
endif()

# The tiled kernels in core/ need all of -O3. The models need only its loop optimisations, and the
# bindings only convert arguments.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_BUILD_TYPE STREQUAL "Release")
  set(model_flags -O2 -fvect-cost-model=dynamic -fpeel-loops -funswitch-loops)
  set(binding_flags -O1)
endif()

# Most of the compiler's time goes to Eigen's templates, which it instantiates once in each
# translation unit. So a unit is a generated file that includes every source of some folders.
function(hatrix_add_unit name folders flags)
  list(TRANSFORM folders APPEND "/*.cpp")
  file(GLOB sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/cpp" ${folders})
  list(TRANSFORM sources REPLACE ".+" "#include \"\\0\"\n")
  list(JOIN sources "" text)
  set(unit "${PROJECT_BINARY_DIR}/units/${name}.cpp")
  file(CONFIGURE OUTPUT "${unit}" CONTENT "${text}")
  set_source_files_properties("${unit}" PROPERTIES COMPILE_OPTIONS "${flags}")
  set(units ${units} "${unit}" PARENT_SCOPE)
endfunction()

# Of several copies of an inline function the linker keeps the first, so the best optimised lead.
file(GLOB model_folders CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" cpp/hatrix/*)
list(REMOVE_ITEM model_folders cpp/hatrix/core)
hatrix_add_unit(core cpp/hatrix/core "")
if(HATRIX_INCREMENTAL)
  foreach(folder IN LISTS model_folders)
    cmake_path(GET folder FILENAME name)
    hatrix_add_unit(${name} ${folder} "${model_flags}")
  endforeach()
else()
  hatrix_add_unit(models "${model_folders}" "${model_flags}")
endif()
hatrix_add_unit(bindings cpp/bindings "${binding_flags}")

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
