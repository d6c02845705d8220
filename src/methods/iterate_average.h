#pragma once

#include <cmath>

#include "base/state.h"

namespace cubimax {

/// A weighted mean of a run's iterates, in which those up to a share t of the work so far weigh t^power.
/// It takes the noise out of long steps, which then need not shrink, and it is a result at any moment.
class IterateAverage {
 public:
  /// A power of 0 turns it off.
  explicit IterateAverage(double power) : power_(power) {}

  /// `spent` is the share of the budget that has been used up to x.
  void add(const Vector& x, double spent) {
    // Neighbours are nearly equal, so one can stand for several, which spares most passes over x.
    if (power_ == 0 || (spent < 1 && power_ * (spent - spent_) < 0.03 * spent_)) return;
    if (spent_ > 0) {
      mean_ += (1 - std::pow(spent_ / spent, power_)) * (x - mean_);
    } else {
      mean_ = x;
    }
    spent_ = spent;
  }

  /// Forgets all iterates so far.
  void restart() { spent_ = 0; }
  /// The mean, or `last` if there is none.
  const Vector& mean_or(const Vector& last) const { return spent_ > 0 ? mean_ : last; }

  /// The budget has changed, and with it every share so far by this factor.
  void rescale(double factor) { spent_ *= factor; }

  void persist(const Archive& archive) {
    archive("spent", spent_);
    archive("mean", mean_);
  }

 private:
  double power_;
  double spent_ = 0;
  Vector mean_;
};

}  // namespace cubimax
