#pragma once

#include "base/stopwatch.h"
#include "interpreter.h"
#include "run/solve.h"

namespace cubimax::python {

/// Tells a Python Watcher of a run's progress, and keeps the trace. Making it needs the interpreter's lock.
class PythonWatcher final : public RunObserver {
 public:
  PythonWatcher(nb::handle watcher, Interpreter& interpreter);

  void begin(const RunOptions& options, const RunSetup& setup) override;
  void evaluating() override {}
  void progress(const std::string& stage, double share) override;
  void notify(const IterationRecord& record, const Vector& x) override;
  bool wants_to_stop() const override { return stops_; }

  /// As in trace.csv, unless the run has a folder.
  const std::string& trace() const { return trace_; }

 private:
  bool is_due();
  /// Python's handler of Ctrl-C, if it still gets to run, must not lose the result.
  void tell(const std::function<void()>& work);

  nb::handle watcher_;
  Interpreter& interpreter_;
  bool has_callback_;
  bool stops_ = false;
  std::string trace_;
  Stopwatch since_shown_;
  Stopwatch since_iteration_;
};

}  // namespace cubimax::python
