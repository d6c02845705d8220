#include "envelope/inner_schedules.h"

#include <algorithm>
#include <cmath>

namespace cubimax {
namespace {

InnerBounds bounds_in_force(const Effort& effort, const InnerBounds& measured) {
  const double greatest = effort.lipschitz1.value_or(measured.greatest);
  return {std::min(effort.mu.value_or(measured.least), greatest), greatest};
}

}  // namespace

AscentSchedule::AscentSchedule(AscentKind kind, const Effort& effort, const InnerBounds& measured) {
  const auto [mu, lipschitz] = bounds_in_force(effort, measured);
  // The theorem's 2/(L1 + μ) is on the edge of stability, which only true constants can afford.
  const bool theorem = kind == AscentKind::gradient && effort.mu && effort.lipschitz1;
  rate_ = effort.ascent_rate.value_or(theorem ? 2 / (lipschitz + mu) : 1 / lipschitz);
  const double root = std::sqrt(std::min(mu * rate_, 1.0));
  if (kind == AscentKind::nesterov) momentum_ = (1 - root) / (1 + root);
  if (kind == AscentKind::stochastic) decay_ = effort.mu.value_or(mu) / 2;
}

double AscentSchedule::rate(Index k) const {
  return decay_ > 0 ? std::min(rate_, 1 / (decay_ * static_cast<double>(k + 1))) : rate_;
}

InverseSchedule::InverseSchedule(const Effort& effort, const InnerBounds& measured) {
  const auto [mu, lipschitz] = bounds_in_force(effort, measured);
  if (effort.inverse == InverseKind::chebyshev) {
    rate_ = 2 / (lipschitz + mu);
    spread_ = (lipschitz - mu) / (lipschitz + mu);
  } else {
    rate_ = effort.inverse_rate.value_or(1 / lipschitz);
  }
}

InverseSchedule::Coefficients InverseSchedule::next() {
  if (rho_ < 0) {
    rho_ = spread_;
    return {rate_, 0};
  }
  const double factor = 1 / (2 - spread_ * rho_);
  const Coefficients coefficients{2 * rate_ * factor, spread_ * factor * rho_};
  rho_ = spread_ * factor;
  return coefficients;
}

}  // namespace cubimax
