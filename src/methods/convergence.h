#pragma once

#include <optional>

#include "methods/options.h"
#include "subproblem/lanczos.h"

namespace cubimax {

constexpr Index kCurvatureSteps = 100;

/// The smallest eigenvalue of ∇²Φ on a batch, at the point of the envelope's last gradient, to the accuracy
/// that a verdict at `tolerance` needs.
Eigenpair lowest_curvature(Envelope& envelope, const Draw& draw, double tolerance, Index steps,
                           std::uint64_t seed);

/// Converged means ‖∇Φ‖ ≤ E and λmin(∇²Φ) ≥ −√E, on all the data.
class ConvergenceTest {
 public:
  struct Result {
    bool converged = false;
    std::optional<Vector> escape;     ///< At a saddle, a direction of negative curvature.
    const Gradient* exact = nullptr;  ///< The gradient on all the data, if it looked there.
  };

  ConvergenceTest(const SolverOptions& options, Envelope& envelope)
      : tolerance_(options.tolerance), seed_(options.seed), convex_(options.convex), envelope_(envelope) {}

  /// Looks at all the data only if `gradient` is small.
  Result check(Index iteration, const Vector& x, const Gradient& gradient);

  void persist(const Archive& archive) {
    archive("next_check", next_check_);
    archive("wait", wait_);
  }

 private:
  double tolerance_;
  std::uint64_t seed_;
  bool convex_;
  Envelope& envelope_;
  Index next_check_ = 0;
  Index wait_ = 1;
};

}  // namespace cubimax
