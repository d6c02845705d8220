#pragma once

#include <cerrno>
#include <cstring>
#include <fstream>

#include "base/stopwatch.h"
#include "io/files.h"

namespace cubimax {

/// A text file that is flushed after every line, so that others can follow it.
class LineWriter {
 public:
  explicit LineWriter(std::filesystem::path path) : path_(std::move(path)), stream_(path_) {}

  void write(const std::string& line) {
    const ScopedTimer timer(seconds_);
    if (!(stream_ << line << '\n' << std::flush)) throw write_error(path_.string(), std::strerror(errno));
  }
  double seconds() const { return seconds_; }

 private:
  std::filesystem::path path_;
  std::ofstream stream_;
  double seconds_ = 0;
};

}  // namespace cubimax
