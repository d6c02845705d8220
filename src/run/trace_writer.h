#pragma once

#include "io/line_writer.h"
#include "methods/minimize.h"

namespace cubimax {

/// Writes trace.csv, flushed after every row.
class TraceWriter final : public IterationObserver {
 public:
  /// Goes on after that iteration.
  TraceWriter(const std::filesystem::path& path, Index iteration, double& seconds);
  void notify(const IterationRecord& record, const Vector& x) override;
  void sync() const { file_.sync(); }

 private:
  LineWriter file_;
  std::string line_;
};

}  // namespace cubimax
