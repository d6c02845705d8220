file(GLOB sources CONFIGURE_DEPENDS cubimax/*.cc)
add_executable(cubimax_command ${sources})
set_target_properties(cubimax_command PROPERTIES
  OUTPUT_NAME cubimax RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
target_compile_options(cubimax_command PRIVATE ${cubimax_warnings})
target_link_libraries(cubimax_command PRIVATE cubimax_objects Boost::program_options)
cubimax_share_headers(cubimax_command)

if(CUBIMAX_BENCHMARKS)
  add_executable(time_kernels benchmarks/time_kernels.cc)
  set_target_properties(time_kernels PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
  target_compile_options(time_kernels PRIVATE ${cubimax_warnings})
  target_link_libraries(time_kernels PRIVATE cubimax_objects)
endif()
