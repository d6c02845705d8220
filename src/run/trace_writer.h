#pragma once

#include "io/line_writer.h"
#include "methods/minimize.h"

namespace cubimax {

constexpr const char* kTraceHeader =
    "iteration,seconds,phi,gradient_norm,step_norm,eta,accepted,gradient_batch,hessian_batch,ascent_steps,"
    "gradient_samples,hvp_samples";
/// Without the line's end.
void append_trace_row(const IterationRecord& r, std::string& text);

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
