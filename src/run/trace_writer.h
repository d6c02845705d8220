#pragma once

#include <filesystem>
#include <fstream>

#include "methods/minimize.h"

namespace cubimax {

/// Writes trace.csv, flushed after every row.
class TraceWriter final : public Observer {
 public:
  explicit TraceWriter(std::filesystem::path path);
  void notify(const IterationRecord& record, const Vector& x) override;
  double seconds() const { return seconds_; }

 private:
  void write(const std::string& line);

  std::filesystem::path path_;
  std::ofstream stream_;
  double seconds_ = 0;
};

}  // namespace cubimax
