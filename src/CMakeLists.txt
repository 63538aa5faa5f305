file(GLOB sources CONFIGURE_DEPENDS */*.cpp)
add_library(fpk SHARED ${sources})
add_library(fpk::fpk ALIAS fpk)
set_target_properties(fpk PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
                                     INSTALL_RPATH_USE_LINK_PATH ON VISIBILITY_INLINES_HIDDEN ON)
target_compile_features(fpk PUBLIC cxx_std_20)
target_include_directories(fpk PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>"
                                      "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")

# What the project's own code needs beyond the public headers.
add_library(fpk_internal INTERFACE)
target_include_directories(fpk_internal INTERFACE "${CMAKE_CURRENT_SOURCE_DIR}")
target_link_libraries(fpk_internal INTERFACE fmt::fmt)
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86|AMD64")
  # The kernels keep vectors in structures, which those of no fixed size cannot be. ARM64 uses NEON.
  target_compile_definitions(fpk_internal INTERFACE "HWY_DISABLED_TARGETS=(HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV)")
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  # GCC 12 sees overlaps in std::string that cannot occur (its bug 105329).
  target_compile_options(fpk_internal INTERFACE -Wno-restrict)
endif()
target_compile_options(fpk_internal INTERFACE -Wall -Wextra -Wshadow -Wno-missing-field-initializers
                       -fno-math-errno $<$<BOOL:${FPK_WARNINGS_AS_ERRORS}>:-Werror>)

target_include_directories(fpk SYSTEM PRIVATE "${FFTW_INCLUDE_DIR}")
target_link_libraries(fpk PRIVATE "$<BUILD_INTERFACE:fpk_internal>" MPI::MPI_CXX PkgConfig::PETSC HDF5::HDF5
                      Boost::program_options hwy::hwy "${FFTW_MPI_LIBRARY}" "${FFTW_LIBRARY}"
                      nlohmann_json::nlohmann_json ICU::uc ICU::data ${CMAKE_DL_LIBS})
target_compile_definitions(fpk PRIVATE HWY_COMPILE_ALL_ATTAINABLE)
target_compile_options(fpk PRIVATE -fno-semantic-interposition)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  # GCC's default tuning clears each jet by a string instruction, which is slow to start. This one
  # uses plain stores, and the same instruction set.
  set_source_files_properties(control/control_scan.cpp control/control_search.cpp control/node_cost.cpp
                              finite_volume/policy_solver.cpp PROPERTIES COMPILE_OPTIONS -mtune=skylake)
endif()
target_link_options(fpk PRIVATE $<$<PLATFORM_ID:Linux>:LINKER:-Bsymbolic-functions>)

# The revision is looked up at every build, and rewritten only when it has changed.
set(version_header "${CMAKE_CURRENT_BINARY_DIR}/generated/version.hpp")
add_custom_target(fpk_version BYPRODUCTS "${version_header}" VERBATIM
                  COMMAND "${CMAKE_COMMAND}" "-DSOURCE=${PROJECT_SOURCE_DIR}" "-DVERSION=${PROJECT_VERSION}"
                          "-DOUTPUT=${version_header}" -P "${CMAKE_CURRENT_SOURCE_DIR}/cmake/version.cmake")
add_dependencies(fpk fpk_version)
target_include_directories(fpk PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")

# A linker with a sysroot of its own, as conda's has, does not follow the library's path to PETSc.
list(TRANSFORM PETSC_LIBRARY_DIRS PREPEND "LINKER:-rpath-link," OUTPUT_VARIABLE petsc_folders)
target_link_options(fpk INTERFACE ${petsc_folders})
