#pragma once

#include <future>
#include <thread>

namespace cubimax {

/// Lives while MPI starts. mpirun can overlook a process that exits with status 0 before that, and the other
/// ranks would wait for it for ever. This ends them with status 1: soon if the process was on their own node,
/// and else after a time that no sound start takes.
class StartWatch {
 public:
  StartWatch();
  StartWatch(const StartWatch&) = delete;
  StartWatch& operator=(const StartWatch&) = delete;
  ~StartWatch();

 private:
  std::promise<void> started_;
  std::thread thread_;
};

}  // namespace cubimax
