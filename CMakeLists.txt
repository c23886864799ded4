cmake_minimum_required(VERSION 3.20)
project(gpusim LANGUAGES NONE)

string(CONCAT advice "Building gpusim from source needs GCC 11 or later, or a recent Clang. "
       "Install one and name it, as in CXX=g++-12 or CXX=clang++, or install a wheel of gpusim.")
include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  unset(CMAKE_CXX_COMPILER CACHE)  # So that the next attempt looks again.
  message(FATAL_ERROR "No working C++ compiler was found. ${advice}")
endif()
enable_language(CXX)

option(GPUSIM_WARNINGS_AS_ERRORS "Fail the build on any compiler warning" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

# Versions say little, as Apple numbers its Clang differently. This header has the newest features.
include(CheckCXXSourceCompiles)
set(CMAKE_REQUIRED_INCLUDES ${CMAKE_CURRENT_SOURCE_DIR}/cuda_kernels)
check_cxx_source_compiles("#include \"core/lanes.hpp\"\nint main() {}" GPUSIM_COMPILER_WILL_DO)
if(NOT GPUSIM_COMPILER_WILL_DO)
  unset(GPUSIM_COMPILER_WILL_DO CACHE)
  message(FATAL_ERROR "${CMAKE_CXX_COMPILER} (${CMAKE_CXX_COMPILER_ID} "
          "${CMAKE_CXX_COMPILER_VERSION}) cannot compile the kernels. ${advice}")
endif()

# Fused multiply-adds round differently, and would break the bit-for-bit match between back ends.
add_compile_options(-ffp-contract=off -fno-math-errno -Wall -Wextra -Wconversion -Wno-sign-conversion)
if(GPUSIM_WARNINGS_AS_ERRORS)
  add_compile_options(-Werror)
endif()
include_directories(cuda_kernels)

file(GLOB_RECURSE headers CONFIGURE_DEPENDS cuda_kernels/*.hpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${headers})

# A header declares at most one kernel. Lane and wide kernels are also built for wider registers.
foreach(header IN LISTS headers)
  file(STRINGS ${header} declaration REGEX "^GPUSIM_(LANE_|WIDE_)?KERNEL")
  if(NOT declaration)
    continue()
  endif()
  file(RELATIVE_PATH path ${CMAKE_CURRENT_SOURCE_DIR}/cuda_kernels ${header})
  set(source ${CMAKE_CURRENT_BINARY_DIR}/${path}.cpp)
  file(CONFIGURE OUTPUT ${source}
       CONTENT "#include \"core/launch_cpu.hpp\"\n#include \"${path}\"\n")
  list(APPEND sources ${source})
  if(declaration MATCHES "LANE|WIDE")
    list(APPEND lane_sources ${source})
  endif()
endforeach()

# The same digest as kernel_version in gpusim/backends/sources.py.
foreach(header IN LISTS headers)
  file(SHA256 ${header} digest)
  string(APPEND digests ${digest})
endforeach()
string(SHA256 version ${digests})
string(SUBSTRING ${version} 0 12 version)
set_source_files_properties(cuda_kernels/core/library.cpp PROPERTIES
                            COMPILE_DEFINITIONS GPUSIM_KERNEL_VERSION=0x${version})

# A library for each instruction set, so that the linker cannot mix their inline functions.
function(add_kernels name flags)
  add_library(${name} MODULE cuda_kernels/core/library.cpp ${ARGN})
  target_compile_options(${name} PRIVATE ${flags})
  set_target_properties(${name} PROPERTIES PREFIX "kernels-" SUFFIX ".so")
  install(TARGETS ${name} DESTINATION gpusim/backends)
endfunction()

add_kernels(baseline "" ${sources})
# The compiler is asked, since its target need not be this machine's processor.
check_cxx_source_compiles("int main() { return __x86_64__; }" GPUSIM_X86_64)
if(GPUSIM_X86_64)
  # GCC interleaves independent chains of arithmetic only when asked.
  set(interleave "$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns;-fsched-pressure>")
  add_kernels(avx2 "-mavx2;${interleave}" ${lane_sources})
  add_kernels(avx512 "-mavx512f;-mavx512dq;${interleave}" ${lane_sources})
endif()
