add_executable(cubimax_command cubimax/main.cc)
add_executable(cubimax::command ALIAS cubimax_command)
file(RELATIVE_PATH to_libraries "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
set_target_properties(cubimax_command PROPERTIES OUTPUT_NAME cubimax EXPORT_NAME command
  RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin" INSTALL_RPATH "$ORIGIN/${to_libraries}")
target_compile_options(cubimax_command PRIVATE ${cubimax_warnings})
target_link_libraries(cubimax_command PRIVATE cubimax)

# The same objects, as smpirun loads them once for each rank.
if(TARGET cubimax_smpi)
  add_library(cubimax_simgrid MODULE cubimax/main.cc)
  set_target_properties(cubimax_simgrid PROPERTIES
    OUTPUT_NAME cubimax-simgrid PREFIX "" SUFFIX "" LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
  target_link_libraries(cubimax_simgrid PRIVATE cubimax_objects cubimax_smpi)
  add_dependencies(cubimax_command cubimax_simgrid)
endif()

if(CUBIMAX_BENCHMARKS)
  add_executable(time_formula benchmarks/time_formula.cc)
  set_target_properties(time_formula PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
  target_compile_options(time_formula PRIVATE ${cubimax_warnings})
  target_link_libraries(time_formula PRIVATE cubimax)

  add_executable(time_kernels benchmarks/time_kernels.cc benchmarks/networks.cc benchmarks/peak.cc)
  target_include_directories(time_kernels PRIVATE benchmarks)
  set_target_properties(time_kernels PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
  target_compile_options(time_kernels PRIVATE ${cubimax_warnings})
  target_link_libraries(time_kernels PRIVATE cubimax_objects cubimax_mpi hwy::hwy)

  # Only this comparison uses oneDNN. Version 3 removed the descriptors that it is written with.
  find_library(ONEDNN_LIBRARY libdnnl.so.2)
  find_path(ONEDNN_INCLUDE_DIR oneapi/dnnl/dnnl.hpp)
  if(ONEDNN_LIBRARY AND ONEDNN_INCLUDE_DIR)
    add_executable(time_layers EXCLUDE_FROM_ALL benchmarks/time_layers.cc)
    set_target_properties(time_layers PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
    target_compile_options(time_layers PRIVATE ${cubimax_warnings})
    target_include_directories(time_layers SYSTEM PRIVATE "${ONEDNN_INCLUDE_DIR}")
    target_link_libraries(time_layers PRIVATE cubimax_objects cubimax_mpi "${ONEDNN_LIBRARY}")
  endif()
endif()

# The examples are a project of their own, and here only for the tests, the benchmarks and the linters.
if(CUBIMAX_TESTS OR CUBIMAX_BENCHMARKS)
  file(GLOB examples CONFIGURE_DEPENDS examples/*.cc)
  foreach(source ${examples} benchmarks/suite/suite.cc)
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/examples")
    target_compile_options(${name} PRIVATE ${cubimax_warnings})
    target_link_libraries(${name} PRIVATE cubimax)
  endforeach()
endif()
