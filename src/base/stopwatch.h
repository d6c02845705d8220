#pragma once

#include <functional>

namespace cubimax {

/// Seconds since some fixed moment. Under SimGrid they are simulated.
double clock_seconds();
/// Calls `work`, a rank's part of one operation, which doesn't communicate. A simulation charges it as a
/// whole.
void run_local_work(const std::function<void()>& work);

class Stopwatch {
 public:
  double seconds() const { return clock_seconds() - start_; }

 private:
  double start_ = clock_seconds();
};

/// Adds its own lifetime to a total.
class ScopedTimer {
 public:
  explicit ScopedTimer(double& total) : total_(total) {}
  ScopedTimer(const ScopedTimer&) = delete;
  ScopedTimer& operator=(const ScopedTimer&) = delete;
  ~ScopedTimer() { total_ += watch_.seconds(); }

 private:
  double& total_;
  Stopwatch watch_;
};

}  // namespace cubimax
