#pragma once

#include <cfenv>
#include <exception>
#include <functional>

#include "values.h"

namespace cubimax::python {

/// The way back into Python, from C++ that works without the interpreter's lock.
class Interpreter {
 public:
  explicit Interpreter(int rank) : rank_(rank) { std::fegetenv(&arithmetic_); }

  /// Runs `work` with the lock, and with the arithmetic that Python had. A Python exception becomes an Error
  /// that can end all ranks' work, and the first one is kept.
  void enter(const std::function<void()>& work);
  /// Throws the kept exception, if there is one.
  void rethrow();

 private:
  int rank_;
  std::fenv_t arithmetic_{};
  std::exception_ptr raised_;
};

}  // namespace cubimax::python
