#pragma once

#include <atomic>

#include "parallel/communicator.h"

namespace cubimax {

/// From now on, SIGUSR1, SIGTERM and SIGINT only set the flag that this returns.
const std::atomic<bool>& catch_stop_signals();

/// The same for those signals, and only while it lives: for a program that has handlers of its own. A second
/// Ctrl-C goes to that program. Only one may live at a time.
class BorrowedSignals {
 public:
  explicit BorrowedSignals(const std::vector<int>& numbers);
  BorrowedSignals(const BorrowedSignals&) = delete;
  BorrowedSignals& operator=(const BorrowedSignals&) = delete;
  ~BorrowedSignals();

  static const std::atomic<bool>& flag();
  /// The last one that has come, or 0.
  static int caught();
  /// As if that signal had come.
  static void note(int number);

 private:
  std::vector<int> numbers_;
};

/// Ranks that have lost a node wait for it for ever, so they can't agree to stop, and the scheduler's SIGTERM
/// would go unanswered. While this lives, a rank of a job on several nodes gives that agreement ten seconds,
/// and then ends. Making it is collective.
class StopDeadline {
 public:
  explicit StopDeadline(Communicator& communicator);
  StopDeadline(const StopDeadline&) = delete;
  StopDeadline& operator=(const StopDeadline&) = delete;
  ~StopDeadline();
};

}  // namespace cubimax
