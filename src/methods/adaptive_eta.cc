#include "methods/adaptive_eta.h"

#include <algorithm>
#include <cmath>

namespace cubimax {
namespace {

/// A verdict on a step must hold by this many standard errors.
constexpr double kStandardErrors = 2;
/// A wild step makes a few samples huge, and with them the error. So noise excuses no rise beyond this share
/// of the largest |Φ|.
constexpr double kLargestExcuse = 0.25;
/// One batch's error counts up to this many predicted decreases in the running mean, which it mustn't swamp.
constexpr double kLargestRelativeError = 10;
/// Noise above this share of the predicted decrease hides a poor step from a good one.
constexpr double kBlindShare = 0.25;
/// In a true quadratic model, a prediction this good holds for far longer steps too.
constexpr double kPerfectShare = 0.95;
/// Without a verdict, η goes this share of the way to its rest, in logarithms, and the rest recovers by the
/// factor. Both are slow beside a verdict's factor of 2.
constexpr double kDriftShare = 0.1;
constexpr double kRecovery = 1.03;

}  // namespace

double AdaptiveEta::noise_of(const Trial& trial) {
  // A small batch that misses the few hard samples understates its own error. Recent ones know better.
  double error = trial.change.sampling_error;
  if (!getenv("A_REL") && error > 0 && std::isfinite(error) && trial.predicted > 0) {
    error = std::max(error, trial.predicted * relative_error_.add(
                                                  std::min(error / trial.predicted, kLargestRelativeError)));
  }
  largest_phi_ = std::max(largest_phi_, std::abs(trial.phi));
  return std::min(kStandardErrors * error, kLargestExcuse * largest_phi_) + trial.change.rounding_error;
}

void AdaptiveEta::drift(const Trial& trial) {
  // With large features, steps toss single samples about. They are too long, though the mean can't show it.
  if (!getenv("A_SCATTER") && unit_ > 0 && trial.change.scatter > unit_) {
    rest_ = eta_ = std::min(rest_, eta_) / 2;
  } else {
    rest_ = std::min(first_, kRecovery * rest_);
    eta_ *= std::pow(rest_ / eta_, kDriftShare);
  }
}

bool AdaptiveEta::judge(const Trial& trial) {
  const double noise = noise_of(trial);
  const double decrease = -trial.change.mean;
  const bool accepted = std::isfinite(decrease) && decrease + noise >= 0;
  if (!accepted) {
    shrink();
  } else if (decrease + noise < kPoorShare * trial.predicted) {
    eta_ /= 2;
  } else if (decrease - noise > kGoodShare * trial.predicted) {
    eta_ *= trial.quadratic && decrease - noise > kPerfectShare * trial.predicted ? 8 : 2;
  } else if (!trial.exact && noise > kBlindShare * trial.predicted) {
    drift(trial);
  }
  eta_ = std::clamp(eta_, kLeastFactor * first_, kLargestFactor * first_);
  return accepted;
}

}  // namespace cubimax
