#pragma once

#include <filesystem>
#include <fstream>

#include "base/index.h"

namespace cubimax {

/// A CSV file whose rows begin with their iteration. It is flushed after every line, so that others can
/// follow it.
class LineWriter {
 public:
  /// Keeps the header and the whole rows up to that iteration, and drops the rest. Time spent writing is
  /// added to `seconds`.
  LineWriter(std::filesystem::path path, Index iteration, double& seconds);

  /// Whether a header was kept, and the last iteration that was; else −1.
  bool has_header() const { return !header_.empty(); }
  const std::string& header() const { return header_; }
  Index kept_iteration() const { return kept_iteration_; }

  void write(const std::string& line);
  /// Makes what is written survive a crash of the node.
  void sync() const;

 private:
  std::filesystem::path path_;
  std::ofstream stream_;
  double& seconds_;
  std::string header_;
  Index kept_iteration_ = -1;
};

}  // namespace cubimax
