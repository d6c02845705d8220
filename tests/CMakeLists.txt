file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
list(FILTER sources EXCLUDE REGEX "/(fuzz/entry|faults/.*|[a-z]+/[a-z_]+_program|released/.*)\\.cc$")
foreach(name faulty_program host_program model_file_program network_program saddle_program site_program)
  add_executable(${name} api/${name}.cc)
  target_link_libraries(${name} PRIVATE cubimax)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/examples")
endforeach()
target_link_libraries(host_program PRIVATE HDF5::HDF5)
target_link_libraries(site_program PRIVATE HDF5::HDF5 ${CMAKE_DL_LIBS})

foreach(name lock_preload rank_preload)
  add_library(${name} MODULE faults/${name}.cc)
endforeach()
target_link_libraries(rank_preload PRIVATE MPI::MPI_CXX)

add_executable(probe_program onnx/probe_program.cc)
target_link_libraries(probe_program PRIVATE cubimax_objects cubimax_mpi)

add_executable(unit_tests ${sources})
target_include_directories(unit_tests PRIVATE .)
target_compile_options(unit_tests PRIVATE -Wall -Wextra -Wno-missing-field-initializers -Wno-maybe-uninitialized -O1)
target_link_libraries(unit_tests PRIVATE cubimax_objects cubimax_mpi MPI::MPI_CXX GTest::gtest)
target_link_options(unit_tests PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=_Znwm,--wrap=_ZnwmSt11align_val_t)
cubimax_share_headers(unit_tests <gtest/gtest.h>)

# Open MPI 4, 5 and MPICH spell these differently. Tests may run as root, with more ranks than cores, on this host only.
set(mpi_environment
  OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
  OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
  OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
  OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=^tcp,openib,ofi,uct,usnic
  OMPI_MCA_oob_tcp_if_include=lo
  HYDRA_IFACE=lo HYDRA_LAUNCHER=fork UCX_TLS=self,sm MPIR_CVAR_ENABLE_HEAVY_YIELD=1)

function(cubimax_test name)
  add_test(NAME ${name} COMMAND ${ARGN})
  # Launchers that share a scratch folder race to make and remove it.
  set(scratch ${CMAKE_CURRENT_BINARY_DIR}/mpi/${name})
  file(MAKE_DIRECTORY ${scratch})
  set_tests_properties(${name} PROPERTIES TIMEOUT 900
    ENVIRONMENT "${mpi_environment};OMPI_MCA_orte_tmpdir_base=${scratch};PRTE_MCA_prte_tmpdir_base=${scratch}")
endfunction()

cubimax_test(unit unit_tests --gtest_filter=-Distributed*)
# The solver again, on each of the machine's other instruction sets. Their rounding takes runs along other paths.
cubimax_test(instruction_sets ${CMAKE_CURRENT_SOURCE_DIR}/on_other_instruction_sets $<TARGET_FILE:unit_tests>
  --gtest_brief=1 --gtest_filter=-Certificate.*:Fuzz*)
foreach(ranks 1 2 3)
  cubimax_test(distributed_${ranks}
    ${MPIEXEC_EXECUTABLE} -n ${ranks} $<TARGET_FILE:unit_tests> --gtest_filter=Distributed*)
endforeach()

# The first python3 on the path is often not the one that the system's packages are for.
foreach(candidate ${CUBIMAX_PYTHON} python3 /usr/bin/python3)
  execute_process(COMMAND ${candidate} -c "import h5py, pytest" RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
  if(NOT failed)
    set(python ${candidate})
    break()
  endif()
endforeach()
if(NOT python)
  message(FATAL_ERROR "The tests need Python 3 with h5py and pytest. Install them, or set CUBIMAX_PYTHON.")
endif()

file(GLOB scripts CONFIGURE_DEPENDS end_to_end/test_*.py)
foreach(script ${scripts})
  get_filename_component(name ${script} NAME_WE)
  cubimax_test(${name} ${CMAKE_COMMAND} -E env CUBIMAX_BUILD=${PROJECT_BINARY_DIR} MPIEXEC=${MPIEXEC_EXECUTABLE}
    ${python} -B -m pytest -q -p no:cacheprovider --basetemp=${CMAKE_CURRENT_BINARY_DIR}/${name} ${script})
endforeach()
# It would otherwise come near the end, and run on alone.
set_tests_properties(test_two_nodes PROPERTIES COST 100)
