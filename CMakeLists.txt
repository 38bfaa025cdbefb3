cmake_minimum_required(VERSION 3.22)
project(qproxip LANGUAGES CXX)

option(QPROXIP_STRICT "Treat compiler warnings as errors" OFF)
option(QPROXIP_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT} NumPy)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "from importlib.metadata import distribution as d; print(d('cmeel-eigen').locate_file('cmeel.prefix/include/eigen3'))"
  OUTPUT_VARIABLE EIGEN_INCLUDE_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)

file(GLOB_RECURSE SOURCES CONFIGURE_DEPENDS solver/core/*.cpp)
# With nanobind's backend in a package of its own, one build serves every Python from 3.11 on.
nanobind_add_module(_core BACKEND_MODULE nanobind_backend STABLE_ABI_VERSION 3.11 NOMINSIZE NOSTRIP
                    NB_SUPPRESS_WARNINGS ${SOURCES})
target_include_directories(_core PRIVATE solver/core)
target_include_directories(_core SYSTEM PRIVATE "${EIGEN_INCLUDE_DIR}" ${Python_NumPy_INCLUDE_DIRS})
target_link_libraries(_core PRIVATE Threads::Threads)
target_compile_definitions(_core PRIVATE EIGEN_MPL2_ONLY)
# Nothing reads errno or the floating-point flags; neither option changes a result.
target_compile_options(_core PRIVATE -Wall -Wextra -fopenmp-simd -fno-math-errno -fno-trapping-math)
# These files round as NumPy does, which a fused multiply-add would not.
set_source_files_properties(solver/core/linalg/sparse.cpp solver/core/status/optimality.cpp
                            solver/core/status/optimality_tests.cpp
                            PROPERTIES COMPILE_OPTIONS -ffp-contract=off SKIP_PRECOMPILE_HEADERS ON)
# Reading these headers is a third of the time of compiling most files.
target_precompile_headers(_core PRIVATE <algorithm> <array> <atomic> <chrono> <cmath> <condition_variable>
                          <functional> <memory> <mutex> <numeric> <optional> <sstream> <string> <thread> <vector>)

if(QPROXIP_STRICT)
  target_compile_options(_core PRIVATE -Werror)
endif()
if(QPROXIP_SANITIZE)
  set(SANITIZERS -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_compile_options(_core PRIVATE ${SANITIZERS} -O1 -g1 -D_GLIBCXX_ASSERTIONS)
  target_link_options(_core PRIVATE ${SANITIZERS})
endif()

install(TARGETS _core LIBRARY DESTINATION qproxip)
