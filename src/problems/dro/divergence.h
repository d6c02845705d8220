#pragma once

#include <functional>

#include "linalg/space.h"

namespace cubimax {

enum class DivergenceKind { kl, chi2 };

/// The adversary's price ν φ(t) for giving one of n losses the weight t = n q, with 0 ≤ t ≤ cap. A multiplier
/// h for Σ q = 1, the *threshold*, parts the n weights:
///
///   max over q of Σ q ℓ − (ν/n) Σ φ(n q)  =  min over h of  h + (1/n) Σ max over t of t (ℓ − h) − ν φ(t)
///
/// The last maximum is a loss's *gain*, and ℓ − h its *excess*.
class Divergence {
 public:
  /// For one loss, or summed over several.
  struct Weight {
    double gain = 0;
    double t = 0;      ///< The maximiser, and the gain's derivative in the excess
    double slope = 0;  ///< The derivative of t
  };

  /// No weight exceeds n. So a cap of 2n changes no answer, and it keeps every gain finite at any threshold.
  Divergence(DivergenceKind kind, double penalty, double cap, Index n);

  double penalty() const { return penalty_; }
  /// The least of ν φ″.
  double concavity() const { return kind_ == DivergenceKind::kl ? penalty_ / cap_ : penalty_; }
  /// ν φ(t)
  double price(double t) const;
  /// The slope that goes with a weight, which is 0 on a bound.
  double slope_at(double t) const;

  Weight weigh(double excess) const;
  /// The same for a block.
  void weigh(const Kernels& kernels, const Numbers& excess, Numbers& gain, Numbers& t, Numbers& slope) const;

  /// The h at which the weights have the mean 1. `total(h)` sums over all losses, which lie between those
  /// ends.
  double best_threshold(double least, double largest, const std::function<Weight(double)>& total) const;
  /// The weights t of n losses, and the maximum that they attain.
  Vector worst_weights(const Vector& losses) const;
  double worst_mean(const Vector& losses) const;

 private:
  /// What t − 1 follows from: for χ² it is that, and for KL it is log t.
  double argument(double excess) const { return std::min(std::max(excess * rate_, lowest_), highest_); }
  Weight weight_for(double excess, double t_minus_one) const;
  /// Newton's step for the threshold; for KL, on the logarithm of the weights under the cap.
  double step_from(const Weight& total) const;

  DivergenceKind kind_;
  double penalty_;
  double rate_;  ///< 1/ν
  double cap_;
  Index n_;
  double lowest_;   ///< Of the argument
  double highest_;  ///< The same, where t meets the cap
};

}  // namespace cubimax
