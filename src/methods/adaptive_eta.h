#pragma once

#include "envelope/envelope.h"

namespace cubimax {

/// What was measured of one step.
struct Trial {
  Change change;
  double predicted = 0;  ///< The model's decrease
  double phi = 0;        ///< Φ̂ before the step
  bool exact = false;    ///< Neither the model's gradient nor the change was sampled.
  bool quadratic =
      false;  ///< The model is Φ's own to second order, so a true prediction says much of longer steps too.
};

/// The ratio test on η, for noisy measurements. A plain one would drive η to zero, so only a verdict beyond
/// the noise moves η, and without one it drifts back to its first value.
class AdaptiveEta {
 public:
  /// A step that gains less than the first share of its prediction halves η, and more than the second doubles
  /// it. They are those of the usual trust-region test.
  static constexpr double kPoorShare = 0.1;
  static constexpr double kGoodShare = 0.75;

  explicit AdaptiveEta(double first) : first_(first), eta_(first) {}

  double value() const { return eta_; }
  bool has_collapsed() const { return eta_ <= kLeastFactor * first_; }
  double largest_phi() const { return largest_phi_; }
  void restart() { eta_ = first_; }
  /// As after a rejected step.
  void shrink() { limit(eta_ / 4); }
  void limit(double most) { eta_ = std::clamp(most, kLeastFactor * first_, eta_); }
  /// Adapts η, and returns whether to take the step.
  bool judge(const Trial& trial);

  void persist(const Archive& archive) {
    archive("eta", eta_);
    archive("largest_phi", largest_phi_);
  }

 private:
  /// The range of η around its first value, which keeps the model's arithmetic finite.
  static constexpr double kLeastFactor = 1e-30;
  static constexpr double kLargestFactor = 1e12;

  /// How far the measured decrease may lie from the true one.
  double noise_of(const Trial& trial);

  double first_;
  double eta_;
  double largest_phi_ = 0;
};

}  // namespace cubimax
