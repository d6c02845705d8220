#include "interpreter.h"

#include "problems/user/batched_problem.h"

namespace cubimax::python {
namespace {

/// The solver flushes denormal numbers to zero. Threads that a framework starts would inherit that for good.
class ScopedArithmetic {
 public:
  explicit ScopedArithmetic(const std::fenv_t& wanted) {
    std::fegetenv(&before_);
    std::fesetenv(&wanted);
  }
  ScopedArithmetic(const ScopedArithmetic&) = delete;
  ScopedArithmetic& operator=(const ScopedArithmetic&) = delete;
  ~ScopedArithmetic() { std::fesetenv(&before_); }

 private:
  std::fenv_t before_{};
};

}  // namespace

void Interpreter::enter(const std::function<void()>& work) {
  const ScopedArithmetic arithmetic(arithmetic_);
  const nb::gil_scoped_acquire lock;
  try {
    work();
  } catch (const nb::python_error& error) {
    if (!raised_) raised_ = std::current_exception();
    const nb::object lines = nb::module_::import_("traceback").attr("format_exception_only")(error.value());
    throw BatchError(
        ExitStatus::other,
        fmt::format("rank {} raised {}", rank_, text_of(nb::str("").attr("join")(lines).attr("strip")())));
  }
}

void Interpreter::rethrow() {
  if (raised_) std::rethrow_exception(std::exchange(raised_, nullptr));
}

}  // namespace cubimax::python
