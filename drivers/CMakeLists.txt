file(GLOB sources CONFIGURE_DEPENDS cubimax/*.cc)
add_library(cubimax_driver OBJECT ${sources})
set_target_properties(cubimax_driver PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_options(cubimax_driver PRIVATE ${cubimax_warnings})
target_link_libraries(cubimax_driver PUBLIC cubimax_objects Boost::program_options)
cubimax_share_headers(cubimax_driver)

add_executable(cubimax_command)
set_target_properties(cubimax_command PROPERTIES
  OUTPUT_NAME cubimax RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
target_link_libraries(cubimax_command PRIVATE cubimax_driver cubimax_objects cubimax_mpi)

# The same objects, as smpirun loads them once for each rank.
if(TARGET cubimax_smpi)
  add_library(cubimax_simgrid MODULE)
  set_target_properties(cubimax_simgrid PROPERTIES
    OUTPUT_NAME cubimax-simgrid PREFIX "" SUFFIX "" LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
  target_link_libraries(cubimax_simgrid PRIVATE cubimax_driver cubimax_objects cubimax_smpi)
  add_dependencies(cubimax_command cubimax_simgrid)
endif()

if(CUBIMAX_BENCHMARKS)
  add_executable(time_kernels benchmarks/time_kernels.cc benchmarks/peak.cc)
  target_include_directories(time_kernels PRIVATE benchmarks)
  set_target_properties(time_kernels PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
  target_compile_options(time_kernels PRIVATE ${cubimax_warnings})
  target_link_libraries(time_kernels PRIVATE cubimax_objects cubimax_mpi hwy::hwy)
endif()
