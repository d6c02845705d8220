include(CMakePackageConfigHelpers)

set(cubimax_package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/cubimax")

install(TARGETS cubimax cubimax_command EXPORT cubimax)
if(TARGET cubimax_simgrid)
  install(TARGETS cubimax_simgrid LIBRARY DESTINATION "${CMAKE_INSTALL_BINDIR}" COMPONENT simgrid)
endif()
install(DIRECTORY include/cubimax TYPE INCLUDE)
install(FILES LICENSE README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC PATTERN "*.1" EXCLUDE)
install(FILES docs/cubimax.1 DESTINATION "${CMAKE_INSTALL_MANDIR}/man1")
install(DIRECTORY jobs/slurm drivers/examples DESTINATION "${CMAKE_INSTALL_DATADIR}/cubimax" USE_SOURCE_PERMISSIONS)

install(EXPORT cubimax NAMESPACE cubimax:: FILE cubimaxTargets.cmake DESTINATION "${cubimax_package_dir}")
write_basic_package_version_file(cubimaxConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/cubimaxConfig.cmake "${PROJECT_BINARY_DIR}/cubimaxConfigVersion.cmake"
  DESTINATION "${cubimax_package_dir}")
