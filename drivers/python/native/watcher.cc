#include "watcher.h"

#include <csignal>

#include "command/signals.h"
#include "run/trace_writer.h"

namespace cubimax::python {

PythonWatcher::PythonWatcher(nb::handle watcher, Interpreter& interpreter)
    : watcher_(watcher),
      interpreter_(interpreter),
      has_callback_(nb::cast<bool>(watcher.attr("has_callback"))) {}

bool PythonWatcher::is_due() {
  constexpr double kSecondsApart = 0.1;
  if (since_shown_.seconds() < kSecondsApart) return false;
  since_shown_ = {};
  return true;
}

void PythonWatcher::tell(const std::function<void()>& work) {
  interpreter_.enter([&] {
    try {
      work();
    } catch (const nb::python_error& error) {
      if (!error.matches(PyExc_KeyboardInterrupt) || !nb::cast<bool>(watcher_.attr("takes_signals")) ||
          BorrowedSignals::caught() != 0)
        throw;
      BorrowedSignals::note(SIGINT);
    }
  });
}

void PythonWatcher::begin(const RunOptions& options, const RunSetup& setup) {
  if (options.output.empty()) trace_ = std::string(kTraceHeader) + '\n';
  const Budget& budget = options.solver.budget;
  const bool has_end = budget.seconds || budget.epochs || budget.iterations != default_budget({}).iterations;
  std::vector<std::string> notes = options.notes;
  if (setup.train.scale_assumed) notes.emplace_back(kScaleAssumed);
  tell([&] { watcher_.attr("begin")(has_end, python_texts(notes)); });
}

void PythonWatcher::progress(const std::string& stage, double share) {
  constexpr double kLongSeconds = 1;
  if (since_iteration_.seconds() > kLongSeconds && is_due())
    tell([&] { watcher_.attr("show_stage")(python_text(stage), share); });
}

void PythonWatcher::notify(const IterationRecord& record, const Vector& x) {
  since_iteration_ = {};
  if (!trace_.empty()) {
    append_trace_row(record, trace_);
    trace_ += '\n';
  }
  if (!is_due() && !has_callback_) return;
  tell([&] {
    const nb::object point = has_callback_ ? NewArray(span_of(x)).array : nb::none();
    stops_ = nb::cast<bool>(watcher_.attr("notify")(record.iteration, record.seconds, record.spent,
                                                    record.phi, record.gradient_norm, point));
  });
}

}  // namespace cubimax::python
