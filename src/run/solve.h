#pragma once

#include "run/summary.h"

namespace cubimax {

/// Hears of a run's progress, on rank 0.
class RunObserver : public Observer {
 public:
  /// The data is loaded and checked, and the solve begins.
  virtual void begin(const RunOptions& options, const SplitInfo& train, Index rows, Index variables,
                     int ranks, const std::string& instruction_set) = 0;
  /// The solve has ended, and its result is being evaluated.
  virtual void evaluating() = 0;
};

/// Loads the data, solves, evaluates and writes the run folder. Nothing is written until all input has been
/// checked. It is collective, its errors are agreed, and only rank 0's summary is complete. A run that
/// diverges keeps its last good x, and then throws a numerical error.
Summary solve(Communicator& communicator, const std::vector<Setting>& settings, bool overwrite,
              RunObserver& observer);

}  // namespace cubimax
