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
/// Noise above this share of the predicted decrease hides a poor step from a good one.
constexpr double kBlindShare = 0.25;
/// In a true quadratic model, a prediction this good holds for far longer steps too.
constexpr double kPerfectShare = 0.95;
/// Without a verdict, η goes this share of the way to its first value, in logarithms. That is slow beside a
/// verdict's factor of 2.
constexpr double kDriftShare = 0.1;

}  // namespace

double AdaptiveEta::noise_of(const Trial& trial) {
  largest_phi_ = std::max(largest_phi_, std::abs(trial.phi));
  return std::min(kStandardErrors * trial.change.sampling_error, kLargestExcuse * largest_phi_) +
         trial.change.rounding_error;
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
    eta_ *= std::pow(first_ / eta_, kDriftShare);
  }
  eta_ = std::clamp(eta_, kLeastFactor * first_, kLargestFactor * first_);
  return accepted;
}

}  // namespace cubimax
