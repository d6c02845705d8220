#pragma once

#include "envelope/envelope.h"
#include "methods/running_mean.h"

namespace cubimax {

/// What was measured of one step.
struct Trial {
  Change change;
  double predicted = 0;    ///< The model's decrease
  double phi = 0;          ///< Φ̂ before the step
  bool exact = false;      ///< Neither the model's gradient nor the change was sampled.
  bool quadratic = false;  ///< Φ is, so a true prediction says much of longer steps too.
};

/// The ratio test on η, for noisy measurements. A plain one would drive η to zero, so only a verdict beyond
/// the noise moves η, and without one it drifts back to where it rests.
class AdaptiveEta {
 public:
  /// `in_nats` says that f_i is a cross-entropy, for which a change of 1 is large whatever the data.
  AdaptiveEta(double first, bool in_nats) : first_(first), rest_(first), eta_(first), in_nats_(in_nats) {}

  double value() const { return eta_; }
  /// Adapts η, and returns whether to take the step.
  bool judge(const Trial& trial);

  void persist(const Archive& archive) {
    archive("rest", rest_);
    archive("eta", eta_);
    archive("largest_phi", largest_phi_);
    archive("relative_error", relative_error_);
  }

 private:
  /// How far the measured decrease may lie from the true one.
  double noise_of(const Trial& trial);
  void drift(const Trial& trial);

  double first_;
  double rest_;
  double eta_;
  bool in_nats_;
  double largest_phi_ = 0;
  RunningMean<double> relative_error_{0.8, 0};  ///< Of a measured decrease, over the predicted one.
};

}  // namespace cubimax
