// A program that uses HDF5 itself, leaves MPI to cubimax, and solves DATA into RUN.
#include <cubimax/cubimax.h>
#include <hdf5.h>

#include <csignal>
#include <cstdio>

int main(int /*argc*/, char** argv) {
  std::signal(SIGXFSZ, SIG_IGN);
  try {
    const cubimax::Options options{.output = argv[2], .other = {{"problem", "auc"}}};
    std::puts(cubimax::solve(argv[1], options).status.c_str());
  } catch (const cubimax::Error& error) {
    std::puts(error.what());
    return static_cast<int>(error.status());
  }
  H5E_auto2_t handler = nullptr;
  H5Eget_auto2(H5E_DEFAULT, &handler, nullptr);
  const hid_t left_open = H5Fcreate("host.h5", H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT);
  H5Gcreate2(left_open, "kept", H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
  return handler == nullptr ? 9 : 0;
}
