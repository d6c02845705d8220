#include "methods/convergence.h"

namespace cubimax {

const Gradient& ConvergenceTest::check(Index iteration, const Vector& x, const Gradient& gradient,
                                       const Metric* metric) {
  constexpr Index kMostRetries = 8;  // Each doubles the Lanczos steps.
  if (escape() == nullptr && (iteration < next_check_ || !(gradient.norm <= tolerance_))) return gradient;
  Certifier certifier(envelope_, {Purpose::gradient_batch, iteration, envelope_.total_rows()}, tolerance_,
                      seed_);
  const Gradient& exact = certifier.measure_gradient(x);
  if (escape() != nullptr) return exact;

  // A method that rests on a saddle would otherwise pay for all the data at every iteration.
  next_check_ = iteration + wait_;
  wait_ *= 2;
  finding_.reset();
  hopeless_ = false;
  if (!(exact.norm <= tolerance_)) return exact;

  certifier.measure_concavity();
  const Conditions& found = certifier.conditions();
  const auto is_open = [&] { return found.has_sound_inner_part() && !found.is_converged(); };
  if (is_open() && metric != nullptr) {
    if (const auto fitting = metric->fitting(found.border())) certifier.try_congruence(*fitting);
  }
  if (is_open()) {
    // The first direction that curves down is rough, and the steps after it would have to undo its errors.
    Index refined_at = 0;
    escape_ =
        certifier.measure_curvature(default_curvature_steps(x.size()) << retries_, [&](const Conditions& c) {
          if (!c.curves_down()) return c.is_converged() || !c.has_sound_inner_part();
          if (refined_at == 0) refined_at = 3 * c.steps + 20;
          return c.steps >= refined_at || c.eigen_residual <= tolerance_;
        });
  }
  finding_ = found;
  products_ = found.steps;
  if (found.is_converged() || escape() != nullptr) return exact;
  hopeless_ = found.exhausted || !found.has_sound_inner_part() || retries_ == kMostRetries;
  if (!hopeless_) ++retries_;
  return exact;
}

}  // namespace cubimax
