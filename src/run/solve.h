#pragma once

#include "run/job.h"
#include "run/summary.h"

namespace cubimax {

/// What a solve works on.
struct RunSetup {
  SplitInfo train;
  std::string note;  ///< The task's
  Index rows = 0;
  Index variables = 0;
  int ranks = 1;
  std::string instruction_set;
  std::optional<Index> resumed_after;  ///< The checkpoint's iteration
  int threads = 1;
  const BlockPlan* plan = nullptr;    ///< Of rank 0's training rows, if they are streamed.
  const HeldOut* held_out = nullptr;  ///< With --validation. It is kept up to date until `evaluating`.
};

/// Hears of a run's progress, on rank 0.
class RunObserver : public IterationObserver {
 public:
  /// The data is loaded and checked, and the solve begins.
  virtual void begin(const RunOptions& options, const RunSetup& setup) = 0;
  /// The solve has ended, and its result is on disk and is being evaluated.
  virtual void evaluating() = 0;
  /// Called very often during all work on samples, with the share of the pass that rank 0 has done.
  virtual void progress(const std::string& stage, double share) = 0;
};

/// Loads the data, solves, evaluates and writes the run folder, if there is one. Nothing is written until all
/// input has been checked, except rows that are streamed. It is collective, its errors are agreed, and only
/// rank 0's summary is complete. A run that diverges, or meets a bad row late, keeps its last good x and then
/// throws. One that the communicator's stop flag has ended returns as `interrupted`, after a checkpoint.
RunSummary solve(Communicator& communicator, const Job& job, RunObserver& observer);

}  // namespace cubimax
