#pragma once

#include "run/task.h"

namespace cubimax {

/// A stored result, with its problem set up again on one split of a data set.
struct FinishedRun {
  RunOptions options;
  std::unique_ptr<Kernels> kernels;
  std::unique_ptr<Task> task;
  Vector x;
};

/// An empty `data` stands for the run's own, and an empty `split` for "test" if there is one, else "train".
/// `reading` has settings on how to read it, which win over the run's. Collective, with agreed errors.
FinishedRun open_run(Communicator& communicator, const std::string& folder, const std::string& data,
                     std::string split, const std::vector<Setting>& reading);

}  // namespace cubimax
