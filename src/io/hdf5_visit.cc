#include "io/hdf5_visit.h"

#include <cstdlib>

#include "io/hdf5_library.h"

namespace cubimax {

Hdf5Visit::Hdf5Visit() {
  // It succeeds only if HDF5 hasn't started, and so has no exit handler yet.
  if (H5dont_atexit() >= 0) {
    std::atexit([] {
      if (!hdf5_failed_to_close()) H5close();
    });
  }
  H5E_auto2_t handler = nullptr;
  void* data = nullptr;
  if (H5Eget_auto2(H5E_DEFAULT, &handler, &data) < 0) return;
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  restore_ = [=] { H5Eset_auto2(H5E_DEFAULT, handler, data); };
}

Hdf5Visit::~Hdf5Visit() {
  if (restore_) restore_();
}

}  // namespace cubimax
