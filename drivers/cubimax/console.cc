#include "console.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "base/text.h"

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

std::string time_left(const IterationRecord& record) {
  const auto seconds = static_cast<Index>(std::min(record.seconds * (1 - record.spent) / record.spent, 1e9));
  if (seconds < 3600) return fmt::format("{}:{:02}", seconds / 60, seconds % 60);
  return fmt::format("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
}

std::string batches(const IterationRecord& record) {
  if (record.hessian_batch == 0) return fmt::format("{}", record.gradient_batch);
  return fmt::format("{}/{}", record.gradient_batch, record.hessian_batch);
}

std::string bar_line(const IterationRecord& record) {
  const std::string figures =
      fmt::format("{:3.0f}%  Φ {:<9.4g} |g| {:<8.2g} batch {:<8} {} left", 100 * record.spent, record.phi,
                  record.gradient_norm, batches(record), time_left(record));
  const int terminal = terminal_width();
  const int width = std::clamp((terminal > 0 ? terminal : 80) - static_cast<int>(figures.size()) - 4, 0, 30);
  const int filled = static_cast<int>(record.spent * width);
  return fmt::format("[{}{}] {}", std::string(filled, '#'), std::string(width - filled, '.'), figures);
}

}  // namespace

Console::Console(const std::string& style) {
  if (style == "none") style_ = Style::none;
  if (style == "bar" || (style.empty() && terminal_width() > 0)) style_ = Style::bar;
}

Console::~Console() {
  if (bar_open_) std::fputc('\n', stdout);
}

void Console::begin(const RunOptions& options, const SplitInfo& train, Index rows, Index variables, int ranks,
                    const std::string& instruction_set) {
  fmt::print("Solving {} by {}: {} rows of {}, {} variables, {} rank{}, {}\n",
             option_text(options, "problem"), option_text(options, "method"), rows,
             join(train.sample_shape, "x"), variables, ranks, ranks == 1 ? "" : "s", instruction_set);
  if (train.scale_assumed) {
    fmt::print("The images are 8-bit and have no scale attribute, so they are divided by 255.\n");
  }
  std::fflush(stdout);
}

void Console::notify(const IterationRecord& record, const Vector& /*x*/) {
  last_ = record;
  if (record.seconds >= next_seconds_) show();
}

void Console::show() {
  shown_iteration_ = last_.iteration;
  if (style_ == Style::bar) {
    fmt::print("\r{}\x1b[K", bar_line(last_));
    bar_open_ = true;
    next_seconds_ = last_.seconds + 0.1;
  } else if (style_ == Style::lines) {
    fmt::print("iteration {:<7} {:7.1f} s  phi {:<12.6g} gradient {:<9.3g} batch {:<9} {} left\n",
               last_.iteration, last_.seconds, last_.phi, last_.gradient_norm, batches(last_),
               time_left(last_));
    next_seconds_ = last_.seconds + std::clamp(last_.seconds / 10, 2.0, 60.0);
  }
  std::fflush(stdout);
}

void Console::evaluating() {
  if (shown_iteration_ != last_.iteration) show();
  if (std::exchange(bar_open_, false)) fmt::print("\n");
  if (style_ != Style::none) fmt::print("Evaluating the result\n");
  std::fflush(stdout);
}

}  // namespace cubimax
