#pragma once

#include "run/task.h"

namespace cubimax {

struct RunRequest {
  std::string folder;
  std::string data;              ///< Empty for the run's own
  std::string split;             ///< Empty for "test" if there is one, else "train"
  std::vector<Setting> reading;  ///< They win over the run's.
  Problem* user = nullptr;
};

/// A stored result, and a split of a data set whose rows fit it.
struct OpenResult {
  RunOptions options;
  StoredResult stored;
  std::unique_ptr<Kernels> kernels;
  std::unique_ptr<DataFile> data;
  Selection selection;
};

/// The same with its problem set up again.
struct FinishedRun : OpenResult {
  std::unique_ptr<Task> task;
  Vector x;
};

// Both are collective, with agreed errors.
OpenResult open_result(Communicator& communicator, const RunRequest& request);
FinishedRun open_run(Communicator& communicator, const RunRequest& request);

}  // namespace cubimax
