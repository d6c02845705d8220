#pragma once

#include <functional>

namespace cubimax {

/// While it lives, this thread may use HDF5 inside a program that uses it too. That program keeps its error
/// handler, and the files that it leaves open are still closed at exit.
class Hdf5Visit {
 public:
  Hdf5Visit();
  Hdf5Visit(const Hdf5Visit&) = delete;
  Hdf5Visit& operator=(const Hdf5Visit&) = delete;
  ~Hdf5Visit();

 private:
  std::function<void()> restore_;
};

}  // namespace cubimax
