#pragma once

#include "io/line_writer.h"
#include "methods/minimize.h"

namespace cubimax {

/// Writes trace.csv, flushed after every row.
class TraceWriter final : public Observer {
 public:
  explicit TraceWriter(const std::filesystem::path& path);
  void notify(const IterationRecord& record, const Vector& x) override;
  double seconds() const { return file_.seconds(); }

 private:
  LineWriter file_;
  std::string line_;
};

}  // namespace cubimax
