include(CMakePackageConfigHelpers)

set(cubimax_package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/cubimax")

install(TARGETS cubimax_command)
if(TARGET cubimax_simgrid)
  install(TARGETS cubimax_simgrid LIBRARY DESTINATION "${CMAKE_INSTALL_BINDIR}")
endif()
install(TARGETS cubimax EXPORT cubimax)
install(DIRECTORY include/cubimax TYPE INCLUDE)
install(FILES LICENSE TYPE DOC)

# The library is shared and its dependencies are private, so the exported target is the whole package.
install(EXPORT cubimax NAMESPACE cubimax:: FILE cubimaxConfig.cmake DESTINATION "${cubimax_package_dir}")
write_basic_package_version_file(cubimaxConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/cubimaxConfigVersion.cmake" DESTINATION "${cubimax_package_dir}")
