#pragma once

#include "base/stopwatch.h"
#include "io/checkpoint.h"
#include "io/run_folder.h"
#include "run/summary.h"

namespace cubimax {

/// Writes checkpoint.h5 by the wall clock, and stops the run when any rank is asked to.
class CheckpointKeeper final : public Keeper {
 public:
  /// `complete` adds what the iteration doesn't know of, and makes the rest of the folder durable.
  CheckpointKeeper(const Communicator& communicator, RunSummary& summary, std::string facts,
                   const State* start, std::function<void(const Archive&)> complete)
      : communicator_(communicator),
        summary_(summary),
        facts_(std::move(facts)),
        start_(start),
        complete_(std::move(complete)) {}

  const State* start() const override { return start_; }
  bool is_due() const override { return since_last_.seconds() >= summary_.options.checkpoint_every; }
  bool must_stop() const override { return communicator_.stop_requested(); }

  void keep(State state) override {
    const ScopedTimer timer(summary_.seconds.io);
    complete_(Archive::saving_to(state));
    write_checkpoint(RunFolder(summary_.options.output).checkpoint(),
                     {to_ini(summary_.options), facts_, std::move(state)});
    since_last_ = {};
  }

 private:
  const Communicator& communicator_;
  RunSummary& summary_;
  std::string facts_;
  const State* start_;
  std::function<void(const Archive&)> complete_;
  Stopwatch since_last_;
};

}  // namespace cubimax
