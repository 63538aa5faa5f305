# Installation, the exported target fpk::fpk, and the Debian package.
include(CMakePackageConfigHelpers)
set(config_folder "${CMAKE_INSTALL_LIBDIR}/cmake/fpk")

install(TARGETS fpk EXPORT fpk)
install(DIRECTORY include/fpk TYPE INCLUDE)
# The public headers need only the standard library, so there are no dependencies to find.
install(EXPORT fpk NAMESPACE fpk:: FILE fpk-config.cmake DESTINATION "${config_folder}")
write_basic_package_version_file(fpk-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/fpk-config-version.cmake" DESTINATION "${config_folder}")
install(DIRECTORY jobs DESTINATION share/fpk USE_SOURCE_PERMISSIONS
        REGEX "/(quickstart|gallery|test|setup\\.sh|peers|peer_study|__pycache__)$" EXCLUDE)
install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The fpk developers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS openmpi-bin)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "python3-h5py, python3-matplotlib")
include(CPack)
