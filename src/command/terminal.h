#pragma once

#include "base/stopwatch.h"
#include "command/command_line.h"

// Progress on standard output: a bar that redraws itself on a terminal, and plain lines in a log.

namespace cubimax {

enum class ProgressStyle { bar, lines, none };

void add_progress_option(CommandLine& line, const std::string& group = "Options");
/// That option's choice, or else by where the output ends up.
ProgressStyle progress_style(const CommandLine& line);

/// Draws over the current line, and leaves it open.
void draw_bar(double share, const std::string& figures, std::FILE* stream = stdout);
/// Of work that took so many seconds for that share.
std::string time_left(double seconds, double share);

/// Shows one piece of work, as often as is pleasant.
class ProgressMeter {
 public:
  explicit ProgressMeter(ProgressStyle style) : style_(style) {}
  ProgressMeter(const ProgressMeter&) = delete;
  ProgressMeter& operator=(const ProgressMeter&) = delete;
  ~ProgressMeter();

  void show(std::string_view stage, double share);

 private:
  ProgressStyle style_;
  Stopwatch watch_;
  double shown_at_ = 0;
  bool bar_open_ = false;
};

/// Shows passes over the samples, once nothing else has been shown for a while.
class StageMeter {
 public:
  StageMeter(ProgressStyle style, std::FILE* stream) : style_(style), stream_(stream) {}
  StageMeter(const StageMeter&) = delete;
  StageMeter& operator=(const StageMeter&) = delete;
  ~StageMeter() { clear(); }

  void operator()(const std::string& stage, double share);
  /// Makes way for other output, which then counts as shown.
  void clear();

 private:
  static constexpr double kQuietSeconds = 2;

  ProgressStyle style_;
  std::FILE* stream_;
  Stopwatch watch_;
  double next_ = kQuietSeconds;
  bool bar_open_ = false;
};

}  // namespace cubimax
