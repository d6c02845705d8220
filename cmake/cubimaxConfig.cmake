# The library is shared, and only MPI shows in its headers.
include(CMakeFindDependencyMacro)
find_dependency(MPI COMPONENTS CXX)
include("${CMAKE_CURRENT_LIST_DIR}/cubimaxTargets.cmake")
