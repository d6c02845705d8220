#pragma once

#include "api/call.h"
#include "python_problem.h"

namespace cubimax::python {

/// One call of the package, on its ranks. All but the accessors is collective, and works without the
/// interpreter's lock. _core.pyi describes the arguments.
class Session {
 public:
  /// `handle` is a communicator as Fortran has it. Without one it takes the launcher's ranks, unless it is to
  /// run `alone`.
  Session(std::optional<int> handle, bool alone);
  void close() { call_.reset(); }

  int rank() { return ranks().rank(); }
  int size() { return ranks().size(); }
  /// The signal that any rank got during the last work, or 0.
  int signal() const { return signal_; }
  /// The signals that stop the work. Only the main thread may have a list.
  void borrow(std::optional<std::vector<int>> signals) { signals_ = std::move(signals); }
  /// Throws the first rank's text, if any has one.
  void agree(nb::handle failure, bool is_bad_input);
  nb::bytes broadcast(nb::handle bytes);

  nb::dict solve(nb::handle request, nb::handle watcher);
  nb::list check(nb::handle request);
  nb::tuple describe(nb::handle request, bool with_labels);
  nb::tuple first_rows(nb::handle request, Index count);
  nb::tuple evaluate(nb::handle record, nb::handle request, std::optional<Index> samples);
  nb::tuple certify(nb::handle record, nb::handle request, std::optional<Index> samples,
                    std::optional<double> tolerance, std::optional<Index> steps,
                    std::optional<double> seconds);
  nb::tuple predict(nb::handle record, nb::handle request);

 private:
  struct Request;

  Communicator& ranks();
  /// A Python exception that has ended it comes out as itself.
  void work(Interpreter& interpreter, const std::function<void()>& body);
  /// Calls `body` on each thread, and returns the notes on the rows.
  nb::list with_run(nb::handle record, nb::handle request, bool reads_labels,
                    const std::function<void(const FinishedRun&)>& body);

  std::optional<Call> call_;
  std::optional<std::vector<int>> signals_;
  int signal_ = 0;
};

}  // namespace cubimax::python
