# Finds every library, and names all that are missing in one message.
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
  list(APPEND CMAKE_PREFIX_PATH "$ENV{PETSC_DIR}/$ENV{PETSC_ARCH}" "$ENV{PETSC_DIR}")
  pkg_search_module(PETSC QUIET IMPORTED_TARGET PETSc>=3.18 petsc>=3.18)
endif()
fpk_expect(PETSC_FOUND "PETSc 3.18 or later, with real doubles; set PETSC_DIR" libpetsc-real-dev)

set(HDF5_PREFER_PARALLEL ON)
find_package(HDF5 QUIET COMPONENTS C)
fpk_expect(HDF5_IS_PARALLEL "HDF5 built with MPI; set HDF5_ROOT" libhdf5-openmpi-dev)

find_package(Boost 1.70 QUIET COMPONENTS program_options)
fpk_expect(Boost_PROGRAM_OPTIONS_FOUND "Boost.Program_options" libboost-program-options-dev)

find_package(hwy 1.0 QUIET)
fpk_expect(hwy_FOUND "Highway 1.0 or later" libhwy-dev)

find_path(FFTW_INCLUDE_DIR fftw3-mpi.h HINTS ENV FFTW_ROOT ENV FFTW_DIR PATH_SUFFIXES include)
find_library(FFTW_LIBRARY fftw3 HINTS ENV FFTW_ROOT ENV FFTW_DIR PATH_SUFFIXES lib lib64)
find_library(FFTW_MPI_LIBRARY fftw3_mpi HINTS ENV FFTW_ROOT ENV FFTW_DIR PATH_SUFFIXES lib lib64)
if(FFTW_INCLUDE_DIR AND FFTW_LIBRARY AND FFTW_MPI_LIBRARY)
  set(FFTW_FOUND ON)
endif()
fpk_expect(FFTW_FOUND "FFTW 3 with MPI; set FFTW_ROOT" libfftw3-mpi-dev)

find_package(muparser QUIET)
fpk_expect(muparser_FOUND "muParser" libmuparser-dev)
find_package(fmt 8 QUIET)
fpk_expect(fmt_FOUND "fmt 8 or later" libfmt-dev)
find_package(nlohmann_json 3.9 QUIET)
fpk_expect(nlohmann_json_FOUND "nlohmann-json 3.9 or later" nlohmann-json3-dev)
if(FPK_BUILD_TESTS)
  find_package(GTest QUIET)
  fpk_expect(GTest_FOUND "GoogleTest, or pass -DFPK_BUILD_TESTS=OFF" libgtest-dev)
endif()

if(missing)
  message(FATAL_ERROR "fpk cannot find:\n${missing}"
                      "Load their modules, or add their prefixes to CMAKE_PREFIX_PATH.")
endif()
