#pragma once

#include <stdexcept>
#include <string>

namespace cubimax {

enum class ExitStatus { finished = 0, other = 1, bad_input = 2, numerical = 3, interrupted = 75 };

/// A failure whose message says what, where and the way out. Every rank throws the same one.
class [[gnu::visibility("default")]] Error : public std::runtime_error {
 public:
  Error(ExitStatus status, const std::string& message) : std::runtime_error(message), status_(status) {}
  /// What the command would exit with.
  ExitStatus status() const { return status_; }

 private:
  ExitStatus status_;
};

}  // namespace cubimax
