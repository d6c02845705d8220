#include "problems/dro/divergence.h"

#include <cmath>

namespace cubimax {

Divergence::Divergence(DivergenceKind kind, double penalty, double cap, Index n)
    : kind_(kind),
      penalty_(penalty),
      rate_(1 / penalty),
      cap_(std::min(cap, 2 * static_cast<double>(n))),
      n_(n),
      lowest_(kind == DivergenceKind::kl ? -700 : -1),
      highest_(kind == DivergenceKind::kl ? std::log(cap_) : cap_ - 1) {
  // A cap of 1 leaves only equal weights, and so does the same bound from below, as in χ²'s formulas.
  if (cap_ > 1) return;
  kind_ = DivergenceKind::chi2;
  lowest_ = 0;
}

double Divergence::price(double t) const {
  if (kind_ == DivergenceKind::chi2) return penalty_ / 2 * (t - 1) * (t - 1);
  return penalty_ * (t > 0 ? t * std::log(t) - (t - 1) : 1);
}

double Divergence::slope_at(double t) const {
  constexpr double kAlmostOne = 1 - 1e-15;  // t may have been divided by n, and multiplied again.
  if (t <= 0 || t >= kAlmostOne * cap_) return 0;
  return kind_ == DivergenceKind::kl ? rate_ * t : rate_;
}

inline Divergence::Weight Divergence::weight_for(double excess, double t_minus_one) const {
  const double u = excess * rate_;
  const double t = u < highest_ ? 1 + t_minus_one : cap_;
  const double movable = static_cast<double>(u > lowest_) * static_cast<double>(u < highest_);
  if (kind_ == DivergenceKind::chi2)
    return {t * excess - penalty_ / 2 * t_minus_one * t_minus_one, t, movable * rate_};
  return {penalty_ * t_minus_one + cap_ * std::max(excess - penalty_ * highest_, 0.0), t,
          movable * rate_ * t};
}

Divergence::Weight Divergence::weigh(double excess) const {
  return weight_for(excess, kind_ == DivergenceKind::kl ? std::expm1(argument(excess)) : argument(excess));
}

void Divergence::weigh(const Kernels& kernels, const Numbers& excess, Numbers& gain, Numbers& t,
                       Numbers& slope) const {
  t = (excess * rate_).max(lowest_).min(highest_);
  if (kind_ == DivergenceKind::kl) kernels.apply(Elementary::expm1, span_of(t));
  gain.resize(excess.size());
  slope.resize(excess.size());
  const Divergence own = *this;  // No store below can change a copy.
  for (Index i = 0; i < excess.size(); ++i) {
    const Weight weight = own.weight_for(excess[i], t[i]);
    gain[i] = weight.gain;
    t[i] = weight.t;
    slope[i] = weight.slope;
  }
}

double Divergence::step_from(const Weight& total) const {
  const double step = (total.t - static_cast<double>(n_)) / total.slope;
  return kind_ == DivergenceKind::kl ? -penalty_ * std::log1p(-step * rate_) : step;
}

double Divergence::best_threshold(double least, double largest,
                                  const std::function<Weight(double)>& total) const {
  constexpr int kMostSteps = 300;
  constexpr double kCloseEnough = 1e-11;  // One more of Newton's steps then reaches the rounding error.
  const auto n = static_cast<double>(n_);
  double h = largest;
  double longest = largest - least;
  for (int k = 0; k < kMostSteps; ++k) {
    const Weight sums = total(h);
    (sums.t > n ? least : largest) = h;
    const double step = step_from(sums);
    const bool inside = h + step >= least && h + step <= largest;
    if (std::abs(sums.t - n) <= kCloseEnough * n) return inside ? h + step : h;
    // Steps that leave the bracket, or shrink too slowly, give way to bisection.
    const double next = inside && std::abs(step) <= longest ? h + step : (least + largest) / 2;
    if (next == h) break;
    longest = std::abs(next - h) / 2;
    h = next;
  }
  return h;
}

Vector Divergence::worst_weights(const Vector& losses) const {
  if (!losses.allFinite()) return Vector::Constant(n_, std::nan(""));
  Vector excess = losses;
  const auto total = [&](double h) {
    Weight sums;
    for (const double loss : excess) {
      const Weight weight = weigh(loss - h);
      sums.t += weight.t;
      sums.slope += weight.slope;
    }
    return sums;
  };
  // A small ν magnifies the threshold's rounding error. The second threshold is near 0, and has next to none.
  for (int round = 0; round < 2; ++round)
    excess.array() -= best_threshold(excess.minCoeff(), excess.maxCoeff(), total);
  for (double& entry : excess) entry = weigh(entry).t;
  return excess;
}

double Divergence::worst_mean(const Vector& losses) const {
  const Vector weights = worst_weights(losses);
  double sum = 0;
  for (Index i = 0; i < n_; ++i) sum += weights[i] * losses[i] - price(weights[i]);
  return sum / static_cast<double>(n_);
}

}  // namespace cubimax
