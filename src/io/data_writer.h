#pragma once

#include <filesystem>

#include "io/files.h"
#include "io/hdf5_file.h"

namespace cubimax {

/// A new data set, which appears at its path only when `commit` succeeds.
class DataWriter {
 public:
  /// An earlier data set that cubimax wrote is replaced; any other file only with `overwrite`.
  DataWriter(const std::filesystem::path& path, bool overwrite);

  Hdf5File& file() { return file_; }
  /// Every array of `file()` must be gone by now.
  void commit();

 private:
  AtomicFile target_;
  Hdf5File file_;
};

}  // namespace cubimax
