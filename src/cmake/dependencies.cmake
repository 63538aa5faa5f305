# Finds every library, and names all that are missing in one message.
include(CheckCXXSourceCompiles)
include(CMakePushCheckState)

set(missing "")
macro(fpk_expect found what package)
  if(NOT ${found})
    string(APPEND missing "  ${what} (Debian package ${package})\n")
  endif()
endmacro()

set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI QUIET COMPONENTS CXX)
fpk_expect(MPI_CXX_FOUND "Open MPI" libopenmpi-dev)

find_package(PkgConfig QUIET)
fpk_expect(PKG_CONFIG_FOUND "pkg-config" pkg-config)
if(PKG_CONFIG_FOUND)
  # The prefix must serve PETSc alone, or its other libraries would beat those of the modules.
  block()
    if(NOT "$ENV{PETSC_DIR}" STREQUAL "")
      list(PREPEND CMAKE_PREFIX_PATH "$ENV{PETSC_DIR}/$ENV{PETSC_ARCH}" "$ENV{PETSC_DIR}")
    endif()
    pkg_search_module(PETSC QUIET IMPORTED_TARGET PETSc>=3.18 petsc>=3.18)
  endblock()
endif()
fpk_expect(PETSC_FOUND "PETSc 3.18 or later, with real doubles; set PETSC_DIR" libpetsc-real-dev)

set(HDF5_PREFER_PARALLEL ON)
find_package(HDF5 QUIET COMPONENTS C)
if(NOT HDF5_IS_PARALLEL AND NOT HDF5_PROVIDES_PARALLEL) # HDF5 2 has the second name.
  set(HDF5_FOUND OFF)
endif()
fpk_expect(HDF5_FOUND "HDF5 built with MPI; set HDF5_ROOT" libhdf5-openmpi-dev)

find_package(Boost 1.70 QUIET CONFIG COMPONENTS program_options)
fpk_expect(Boost_FOUND "Boost.Program_options" libboost-program-options-dev)

# Highway's own builds have a CMake package only from 1.0.4.
find_package(hwy 1.0 QUIET CONFIG)
if(NOT hwy_FOUND AND PKG_CONFIG_FOUND)
  pkg_check_modules(HIGHWAY QUIET IMPORTED_TARGET libhwy>=1.0)
  if(HIGHWAY_FOUND)
    add_library(hwy::hwy ALIAS PkgConfig::HIGHWAY)
    set(hwy_FOUND ON)
  endif()
endif()
fpk_expect(hwy_FOUND "Highway 1.0 or later" libhwy-dev)

find_path(FFTW_INCLUDE_DIR fftw3-mpi.h HINTS ENV FFTW_ROOT ENV FFTW_DIR PATH_SUFFIXES include)
find_library(FFTW_LIBRARY fftw3 HINTS ENV FFTW_ROOT ENV FFTW_DIR PATH_SUFFIXES lib lib64)
find_library(FFTW_MPI_LIBRARY fftw3_mpi HINTS ENV FFTW_ROOT ENV FFTW_DIR PATH_SUFFIXES lib lib64)
if(FFTW_INCLUDE_DIR AND FFTW_LIBRARY AND FFTW_MPI_LIBRARY)
  set(FFTW_FOUND ON)
endif()
fpk_expect(FFTW_FOUND "FFTW 3 with MPI; set FFTW_ROOT" libfftw3-mpi-dev)

find_package(ICU 63 QUIET COMPONENTS uc data)
fpk_expect(ICU_FOUND "ICU 63 or later" libicu-dev)
find_package(fmt 8 QUIET)
fpk_expect(fmt_FOUND "fmt 8 or later" libfmt-dev)
find_package(nlohmann_json 3.9 QUIET)
fpk_expect(nlohmann_json_FOUND "nlohmann-json 3.9 or later" nlohmann-json3-dev)
if(FPK_BUILD_TESTS)
  find_package(GTest QUIET)
  fpk_expect(GTest_FOUND "GoogleTest, or pass -DFPK_BUILD_TESTS=OFF" libgtest-dev)
endif()
if(FPK_BUILD_PYTHON)
  find_package(Python 3.11 QUIET COMPONENTS Interpreter Development.Module)
  fpk_expect(Python_FOUND "Python 3.11 or later, with its headers" python3-dev)
  if(Python_FOUND)
    find_package(pybind11 2.10 QUIET CONFIG)
    fpk_expect(pybind11_FOUND "pybind11 2.10 or later" pybind11-dev)
  endif()
endif()

if(missing)
  message(FATAL_ERROR "fpk cannot find:\n${missing}"
                      "Load their modules, or add their prefixes to CMAKE_PREFIX_PATH.")
endif()

# Refuses a PETSc with which some code does not compile.
function(fpk_require_of_petsc name code advice)
  cmake_push_check_state(RESET)
  set(CMAKE_REQUIRED_QUIET ON)
  set(CMAKE_REQUIRED_LIBRARIES MPI::MPI_CXX PkgConfig::PETSC)
  set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
  check_cxx_source_compiles("${code}\n" FPK_PETSC_${name})
  cmake_pop_check_state()
  if(NOT FPK_PETSC_${name})
    unset(FPK_PETSC_${name} CACHE)
    message(FATAL_ERROR "The PETSc in ${PETSC_PREFIX} ${advice}, set PETSC_DIR, and configure in a new folder.")
  endif()
endfunction()
fpk_require_of_petsc(HAS_DOUBLES
  "#include <petscconf.h>\n#if !defined(PETSC_USE_REAL_DOUBLE) || defined(PETSC_USE_COMPLEX)\n#error\n#endif"
  "does not have real doubles as its numbers. Take one that does")
fpk_require_of_petsc(HAS_CXX "#include <petscconf.h>\n#ifndef PETSC_FUNCTION_NAME_CXX\n#error\n#endif"
  "was built with --with-cxx=0, so C++ cannot read its headers. Take one that had a C++ compiler")
# Its header checks that it meets the MPI that it was built with.
fpk_require_of_petsc(HAS_THIS_MPI "#include <petscsys.h>"
  "was not built with the MPI of ${MPI_CXX_COMPILER}. Load modules that match")
