#include "command/terminal.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <utility>

namespace cubimax {
namespace {

/// The width of the terminal that shows standard output, or 0 if it goes elsewhere. mpirun gives each rank a
/// pseudo-terminal even when its own output goes to a file, so under mpirun it is the parent's that counts.
int terminal_width() {
  const char* terminal = std::getenv("TERM");
  if (terminal != nullptr && std::string_view(terminal) == "dumb") return 0;
  int descriptor = -1;
  if (std::getenv("OMPI_COMM_WORLD_RANK") == nullptr) {
    descriptor = dup(STDOUT_FILENO);
  } else {
    std::error_code ignored;
    const std::string device =
        std::filesystem::read_symlink(fmt::format("/proc/{}/fd/1", getppid()), ignored);
    if (device.starts_with("/dev/")) descriptor = open(device.c_str(), O_WRONLY | O_NOCTTY | O_NONBLOCK);
  }
  if (descriptor < 0) return 0;
  winsize size{};
  const bool is_terminal = ioctl(descriptor, TIOCGWINSZ, &size) == 0;
  close(descriptor);
  if (!is_terminal) return 0;
  return size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

void add_progress_option(CommandLine& line, const std::string& group) {
  line.add("progress", "NAME", "bar, lines or none (default: a bar on a terminal, else lines)", group);
}

ProgressStyle progress_style(const CommandLine& line) {
  const std::string style = line.one_of("progress", {"bar", "lines", "none"});
  if (style == "none") return ProgressStyle::none;
  return style == "bar" || (style.empty() && terminal_width() > 0) ? ProgressStyle::bar
                                                                   : ProgressStyle::lines;
}

void draw_bar(double share, const std::string& figures, std::FILE* stream) {
  const int terminal = terminal_width();
  const int width = std::clamp((terminal > 0 ? terminal : 80) - static_cast<int>(figures.size()) - 10, 0, 30);
  const int filled = static_cast<int>(share * width);
  fmt::print(stream, "\r[{}{}] {:3.0f}%  {}\x1b[K", std::string(filled, '#'),
             std::string(width - filled, '.'), 100 * share, figures);
}

std::string time_left(double seconds, double share) {
  const auto left = static_cast<Index>(share > 0 ? std::min(seconds * (1 - share) / share, 1e9) : 0);
  if (left < 3600) return fmt::format("{}:{:02}", left / 60, left % 60);
  return fmt::format("{}:{:02}:{:02}", left / 3600, left / 60 % 60, left % 60);
}

ProgressMeter::~ProgressMeter() {
  if (bar_open_) std::fputc('\n', stdout);
}

void ProgressMeter::show(std::string_view stage, double share) {
  const double seconds = watch_.seconds();
  share = std::clamp(share, 0.0, 1.0);
  if (style_ == ProgressStyle::bar && (seconds >= shown_at_ + 0.1 || share == 1 || !bar_open_)) {
    draw_bar(share, fmt::format("{}, {} left", stage, time_left(seconds, share)));
    bar_open_ = true;
  } else if (style_ == ProgressStyle::lines && seconds >= shown_at_ + std::clamp(seconds / 10, 5.0, 60.0)) {
    fmt::print("{:3.0f}%  {}, {} left\n", 100 * share, stage, time_left(seconds, share));
  } else {
    return;
  }
  shown_at_ = seconds;
  std::fflush(stdout);
}

void StageMeter::operator()(const std::string& stage, double share) {
  const double seconds = watch_.seconds();
  if (seconds < next_ || style_ == ProgressStyle::none) return;
  share = std::clamp(share, 0.0, 1.0);
  bar_open_ = style_ == ProgressStyle::bar;
  bar_open_ ? draw_bar(share, stage, stream_) : fmt::print(stream_, "{}: {:.0f}%\n", stage, 100 * share);
  std::fflush(stream_);
  next_ = seconds + (bar_open_ ? 0.1 : std::clamp(seconds / 10, kQuietSeconds, 60.0));
}

void StageMeter::clear() {
  if (std::exchange(bar_open_, false)) fmt::print(stream_, "\r\x1b[K");
  next_ = watch_.seconds() + kQuietSeconds;
}

}  // namespace cubimax
