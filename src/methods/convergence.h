#pragma once

#include "methods/certificate.h"
#include "methods/options.h"

namespace cubimax {

/// Converged means that ‖∇Φ‖ ≤ E and λmin(∇²Φ) ≥ −√E have been shown, on all the data.
class ConvergenceTest {
 public:
  ConvergenceTest(const SolverOptions& options, Envelope& envelope)
      : tolerance_(options.tolerance), seed_(options.seed), envelope_(envelope) {}

  /// Looks at all the data if `gradient` is small, or x is a known saddle. Returns the best gradient that it
  /// has. The method's `metric` can shorten the test.
  const Gradient& check(Index iteration, const Vector& x, const Gradient& gradient,
                        const Metric* metric = nullptr);
  /// The Lanczos steps of the tests since its last call.
  Index take_products() { return std::exchange(products_, 0); }
  /// x has moved.
  void forget_saddle() { escape_.resize(0); }

  /// What the last test found, if it found a small gradient.
  const std::optional<Conditions>& finding() const { return finding_; }
  bool is_converged() const { return finding_ && finding_->is_converged(); }
  /// At a saddle, a direction of negative curvature. Else null.
  const Vector* escape() const { return escape_.size() > 0 ? &escape_ : nullptr; }
  /// Whether the last test failed for a reason that neither a step nor a longer test would remove.
  bool is_hopeless() const { return hopeless_; }

  void persist(const Archive& archive) {
    archive("next_check", next_check_);
    archive("wait", wait_);
    archive("retries", retries_);
    archive("hopeless", hopeless_);
    archive("escape", escape_);
  }

 private:
  double tolerance_;
  std::uint64_t seed_;
  Envelope& envelope_;
  Index next_check_ = 0;
  Index wait_ = 1;
  Index retries_ = 0;  ///< The tests that ran out of Lanczos steps
  bool hopeless_ = false;
  Index products_ = 0;
  Vector escape_;
  std::optional<Conditions> finding_;
};

}  // namespace cubimax
