#pragma once

#include <utility>

#include "base/state.h"

namespace cubimax {

/// An exponential moving average without the bias of its start: the first value counts in full.
template <class T>
class RunningMean {
 public:
  RunningMean(double decay, T zero) : decay_(decay), mean_(std::move(zero)) {}

  template <class Value>
  const T& add(const Value& value) {
    weight_ = decay_ * weight_ + 1;
    mean_ += (value - mean_) * (1 / weight_);
    return mean_;
  }

  const T& mean() const { return mean_; }
  /// The next value will count in full.
  void restart() { weight_ = 0; }

  void persist(const Archive& archive) {
    archive("weight", weight_);
    archive("mean", mean_);
  }

 private:
  double decay_;
  double weight_ = 0;
  T mean_;
};

}  // namespace cubimax
