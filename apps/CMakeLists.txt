function(fpk_add_program name)
  add_executable(fpk-${name} ${ARGN})
  target_link_libraries(fpk-${name} PRIVATE fpk::fpk fpk_internal)
  file(RELATIVE_PATH libraries "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
  set_target_properties(fpk-${name} PROPERTIES INSTALL_RPATH "$ORIGIN/${libraries}" INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS fpk-${name})
endfunction()

fpk_add_program(species species.cpp)
fpk_add_program(segregation segregation.cpp)
fpk_add_program(evacuation evacuation.cpp)
fpk_add_program(households households.cpp)
target_link_libraries(fpk-households PRIVATE MPI::MPI_CXX)
fpk_add_program(kinetic kinetic.cpp)
fpk_add_program(run run.cpp)

file(GLOB studies CONFIGURE_DEPENDS verify/*.cpp)
add_library(fpk_studies STATIC ${studies})
target_link_libraries(fpk_studies PUBLIC fpk::fpk fpk_internal)
target_include_directories(fpk_studies PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
fpk_add_program(verify verify.cpp)
target_link_libraries(fpk-verify PRIVATE fpk_studies)

file(GLOB benchmarks CONFIGURE_DEPENDS bench/*.cpp)
fpk_add_program(bench bench.cpp ${benchmarks})
target_link_libraries(fpk-bench PRIVATE nlohmann_json::nlohmann_json hwy::hwy)
target_include_directories(fpk-bench PRIVATE "${CMAKE_CURRENT_SOURCE_DIR}")
target_compile_definitions(fpk-bench PRIVATE FPK_CASES_FROM_BIN="../share/fpk/cases")

# The build tree is laid out like an installation.
file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/share/fpk")
file(CREATE_LINK "${CMAKE_CURRENT_SOURCE_DIR}/cases" "${PROJECT_BINARY_DIR}/share/fpk/cases" SYMBOLIC)
install(DIRECTORY cases DESTINATION share/fpk)

