#pragma once

#include <string>

#include "run/solve.h"

namespace cubimax {

/// Shows a run on standard output: a bar that redraws itself on a terminal, and plain lines in a log.
class Console final : public RunObserver {
 public:
  /// "bar", "lines", "none", or empty to go by where the output ends up.
  explicit Console(const std::string& style);
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;
  ~Console() override;

  void begin(const RunOptions& options, const SplitInfo& train, Index rows, Index variables, int ranks,
             const std::string& instruction_set) override;
  void notify(const IterationRecord& record, const Vector& x) override;
  void evaluating() override;

 private:
  enum class Style { bar, lines, none };
  void show();

  Style style_ = Style::lines;
  IterationRecord last_;
  Index shown_iteration_ = 0;
  double next_seconds_ = 0;
  bool bar_open_ = false;
};

}  // namespace cubimax
