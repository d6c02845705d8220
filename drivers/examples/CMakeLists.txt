cmake_minimum_required(VERSION 3.21)
project(cubimax_examples CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
find_package(cubimax REQUIRED)

foreach(name saddle robust_regression regression_by_hand embedded robust_network capped_weights)
  add_executable(${name} ${name}.cc)
  target_link_libraries(${name} PRIVATE cubimax::cubimax)
endforeach()

enable_testing()

# example_test(NAME RANKS [AFTER test] [PRINTS pattern] RUN program word...)
function(example_test name ranks)
  cmake_parse_arguments(test "" "AFTER;PRINTS" RUN ${ARGN})
  list(POP_FRONT test_RUN program)
  add_test(NAME ${name} COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} $<TARGET_FILE:${program}> ${test_RUN})
  # Open MPI needs leave to run as root, or on fewer cores than ranks.
  set(leave OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe)
  set_tests_properties(${name} PROPERTIES TIMEOUT 120 RUN_SERIAL ON ENVIRONMENT "${leave}" FIXTURES_SETUP ${name})
  if(test_AFTER)
    set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED ${test_AFTER})
  endif()
  if(test_PRINTS)
    set_tests_properties(${name} PROPERTIES PASS_REGULAR_EXPRESSION ${test_PRINTS})
  endif()
endfunction()

example_test(saddle_data 1 RUN saddle generate synthetic --samples 1000 --output synthetic.h5)
example_test(yields_data 1 RUN robust_regression import ${PROJECT_SOURCE_DIR}/yields.csv --numeric-labels --output yields.h5)
example_test(yields_check 1 AFTER yields_data RUN robust_regression check --data yields.h5)
example_test(by_hand_check 1 AFTER yields_data RUN regression_by_hand check --data yields.h5)
foreach(ranks 1 2)
  example_test(saddle_${ranks} ${ranks} AFTER saddle_data PRINTS " -0.00533333"
    RUN saddle solve --data synthetic.h5 --output saddle-${ranks} --overwrite)
  example_test(yields_${ranks} ${ranks} AFTER yields_data
    RUN robust_regression solve --data yields.h5 --price 5 --output yields-${ranks} --overwrite)
  example_test(yields_certificate_${ranks} ${ranks} AFTER yields_${ranks} PRINTS "local-minimax"
    RUN robust_regression certify yields-${ranks})
  example_test(capped_${ranks} ${ranks} AFTER yields_data PRINTS "converged"
    RUN capped_weights solve --data yields.h5 --output capped-${ranks} --overwrite)
  example_test(embedded_${ranks} ${ranks} RUN embedded)
endforeach()
