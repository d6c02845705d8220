find_package(Python 3.10 QUIET COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
  message(FATAL_ERROR "cubimax's Python package needs Python 3.10 or later, with its headers. "
    "On Debian and Ubuntu: sudo apt-get install python3-dev")
endif()
execute_process(COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS native/*.cc)
nanobind_add_module(cubimax_python NB_SUPPRESS_WARNINGS NOMINSIZE ${sources})
set_target_properties(cubimax_python PROPERTIES OUTPUT_NAME _core)
target_compile_options(cubimax_python PRIVATE ${cubimax_warnings})
target_link_libraries(cubimax_python PRIVATE cubimax_objects cubimax_mpi MPI::MPI_CXX)
cubimax_share_headers(cubimax_python)

if(NOT SKBUILD)
  return()
endif()

# An environment's bin/ doesn't know where its packages are, so this command needs no library of cubimax's.
add_executable(cubimax_whole ../cubimax/main.cc)
set_target_properties(cubimax_whole PROPERTIES OUTPUT_NAME cubimax
  RUNTIME_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/bin")
target_link_libraries(cubimax_whole PRIVATE cubimax_objects cubimax_mpi)
add_dependencies(cubimax_python cubimax_whole)

install(TARGETS cubimax_python LIBRARY DESTINATION cubimax)
install(TARGETS cubimax_whole RUNTIME DESTINATION "${SKBUILD_SCRIPTS_DIR}")
if(TARGET cubimax_simgrid)
  add_dependencies(cubimax_python cubimax_simgrid)
  install(TARGETS cubimax_simgrid LIBRARY DESTINATION "${SKBUILD_SCRIPTS_DIR}")
endif()
install(DIRECTORY "${PROJECT_SOURCE_DIR}/jobs/slurm" DESTINATION "${SKBUILD_DATA_DIR}/share/cubimax"
  USE_SOURCE_PERMISSIONS)
# For the message on a library that is missing where the wheel is installed
install(FILES "${PROJECT_SOURCE_DIR}/jobs/packages.txt" DESTINATION cubimax)
