#pragma once

#include <string>

#include "command/terminal.h"
#include "run/solve.h"

namespace cubimax {

/// Shows a run on standard output: a bar that redraws itself on a terminal, and plain lines in a log.
class Console final : public RunObserver {
 public:
  explicit Console(ProgressStyle style) : style_(style) {}
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;
  ~Console() override;

  void begin(const RunOptions& options, const RunSetup& setup) override;
  void notify(const IterationRecord& record, const Vector& x) override;
  void evaluating() override;
  void progress(const std::string& stage, double share) override { meter_(stage, share); }
  /// Makes way for other output.
  void finish() { meter_.clear(); }

 private:
  void show();

  ProgressStyle style_;
  StageMeter meter_{style_, stdout};
  IterationRecord last_;
  const HeldOut* held_out_ = nullptr;
  Index shown_iteration_ = 0;
  double next_seconds_ = 0;
  bool has_deadline_ = true;  ///< Else the budget is only a backstop, and says nothing of the time left.
  bool bar_open_ = false;
};

}  // namespace cubimax
