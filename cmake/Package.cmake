# `cpack` in the build folder makes the Debian package.

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The cubimax project" CACHE STRING "The package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION "It finds local minimax points of nonconvex, strongly concave problems on HDF5
data. This package has the command, the C++ library with its headers, and SLURM
scripts.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS openmpi-bin)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libopenmpi-dev, hdf5-plugin-lzf, liblzf1")

# One package, without the simulator, which would pull SimGrid into every install.
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_COMPONENTS_ALL Unspecified)
include(CPack)
