#include "methods/adaptive_eta.h"

#include <algorithm>
#include <cmath>

namespace cubimax {

double AdaptiveEta::noise_of(const Trial& trial) {
  // A small batch that misses the few hard samples understates its own error. Recent ones know better.
  double error = trial.change.sampling_error;
  if (error > 0 && std::isfinite(error) && trial.predicted > 0) {
    error = std::max(error, trial.predicted * relative_error_.add(std::min(error / trial.predicted, 10.0)));
  }
  // A wild step makes a few samples huge, and with them the error. That excuses no rise on Φ's own scale.
  largest_phi_ = std::max(largest_phi_, std::abs(trial.phi));
  return std::min(2 * error, largest_phi_ / 4) + trial.change.rounding_error;
}

void AdaptiveEta::drift(const Trial& trial) {
  // With large features, steps toss single samples about. They are too long, though the mean can't show it.
  if (in_nats_ && trial.change.scatter > 1) {
    rest_ = eta_ = std::min(rest_, eta_) / 2;
  } else {
    rest_ = std::min(first_, 1.03 * rest_);
    eta_ *= std::pow(rest_ / eta_, 0.1);
  }
}

bool AdaptiveEta::judge(const Trial& trial) {
  const double noise = noise_of(trial);
  const double decrease = -trial.change.mean;
  const bool accepted = std::isfinite(decrease) && decrease + noise >= 0;
  if (!accepted) {
    eta_ /= 4;
  } else if (decrease + noise < 0.1 * trial.predicted) {
    eta_ /= 2;
  } else if (decrease - noise > 0.75 * trial.predicted) {
    eta_ *= trial.quadratic && decrease - noise > 0.95 * trial.predicted ? 8 : 2;
  } else if (!trial.exact && noise > 0.25 * trial.predicted) {
    drift(trial);
  }
  eta_ = std::clamp(eta_, 1e-30 * first_, 1e12 * first_);
  return accepted;
}

}  // namespace cubimax
