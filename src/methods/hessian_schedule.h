#pragma once

#include "methods/running_mean.h"

namespace cubimax {

/// When steps on a line draw a Hessian batch. The curvature along that line changes slowly, so the gaps grow.
class HessianSchedule {
 public:
  /// With 0, no batch is ever due.
  explicit HessianSchedule(Index longest_gap) : longest_gap_(longest_gap) {}

  /// Steps that go unmeasured show their harm in the next gradients, so a jump brings a batch at once.
  void observe(Index iteration, double gradient_norm) {
    constexpr double kJump = 2.5;  // times the running mean, which noise alone seldom reaches
    if (gradient_norm > kJump * norms_.mean()) next_ = iteration;
    norms_.add(gradient_norm);
  }
  bool is_due(Index iteration) const { return longest_gap_ > 0 && iteration >= next_; }
  /// A batch has judged this iteration's step, and η has changed by that factor.
  void measured(Index iteration, double eta_factor) {
    constexpr double kFall = 0.6;  // Above a halving, and below any drift
    gap_ = eta_factor < kFall ? 1 : std::min(gap_ + (gap_ + 1) / 2, longest_gap_);
    next_ = iteration + gap_;
  }

  void persist(const Archive& archive) {
    archive("norms", norms_);
    archive("gap", gap_);
    archive("next_hessian", next_);
  }

 private:
  Index longest_gap_;
  RunningMean<double> norms_{0.9, 0};
  Index gap_ = 1;
  Index next_ = 1;
};

}  // namespace cubimax
