#pragma once

#include <functional>
#include <optional>
#include <string>
#include <utility>

#include "base/stopwatch.h"

namespace cubimax {

/// Rank 0's say on long work: whether it ends early, and who hears of its progress.
class Watch {
 public:
  /// Whether the time is up. It may be empty, as may `show`.
  std::function<bool()> is_over;
  std::function<void(const std::string& stage, double share)> show;
  /// What the work is for. Nothing is shown while it is empty.
  std::string stage;

  /// A signal, or the end of the time, halts work only after a moment, in which a short iteration ends by
  /// itself and so loses nothing.
  bool must_halt(bool signalled) {
    constexpr double kGraceSeconds = 0.2;
    if (!signalled && !(is_over && is_over())) {
      asked_.reset();
      return false;
    }
    if (!asked_) asked_.emplace();
    return asked_->seconds() >= kGraceSeconds;
  }

  void report(double share) const {
    if (show && !stage.empty()) show(stage, share);
  }

 private:
  std::optional<Stopwatch> asked_;
};

/// Gives one of a watch's members a value for its own lifetime.
template <class T>
class ScopedValue {
 public:
  template <class Value>
  ScopedValue(T& member, Value&& value)
      : member_(member), before_(std::exchange(member, std::forward<Value>(value))) {}
  ScopedValue(const ScopedValue&) = delete;
  ScopedValue& operator=(const ScopedValue&) = delete;
  ~ScopedValue() { member_ = std::move(before_); }

 private:
  T& member_;
  T before_;
};

}  // namespace cubimax
