#pragma once

#include <fmt/core.h>

#include <stdexcept>
#include <string>
#include <utility>

namespace cubimax {

enum class ExitStatus { finished = 0, other = 1, bad_input = 2, numerical = 3, interrupted = 75 };

/// A failure whose message says what, where and the way out.
class Error : public std::runtime_error {
 public:
  Error(ExitStatus status, const std::string& message) : std::runtime_error(message), status_(status) {}
  ExitStatus status() const { return status_; }

 private:
  ExitStatus status_;
};

template <class... Args>
Error input_error(fmt::format_string<Args...> format, Args&&... args) {
  return {ExitStatus::bad_input, fmt::format(format, std::forward<Args>(args)...)};
}

template <class... Args>
Error numerical_error(fmt::format_string<Args...> format, Args&&... args) {
  return {ExitStatus::numerical, fmt::format(format, std::forward<Args>(args)...)};
}

/// The exception in flight, as an Error. Call it inside a catch block.
inline Error current_error() {
  try {
    throw;
  } catch (const Error& error) {
    return error;
  } catch (const std::bad_alloc&) {
    return {ExitStatus::other, "out of memory. Use more nodes, fewer rows or a smaller model."};
  } catch (const std::exception& error) {
    return {ExitStatus::other, error.what()};
  }
}

}  // namespace cubimax
