#pragma once

#include <string>

#include "envelope/envelope.h"

namespace cubimax {

enum class Verdict { not_concave, not_stationary, saddle, degenerate, local_minimax };

/// The second-order conditions at one point.
struct Conditions {
  double tolerance = 0;
  Index samples = 0;
  Index rows = 0;
  double gradient_norm = 0;
  double min_eigenvalue = 0;  ///< Of ∇²Φ
  double eigen_residual = 0;
  double max_inner_eigenvalue = 0;  ///< Of H22

  Verdict verdict() const;
  /// The paper's μ(x) = √‖∇Φ‖ ∨ −λmin/√(33 L_Φ).
  double stationarity(double lipschitz_phi) const;
  /// What the verdict means and what it rests on, in plain sentences.
  std::string explanation(bool smooth) const;
};

const char* verdict_name(Verdict verdict);

/// Measures the conditions at x on one batch, with at most `steps` Lanczos steps.
Conditions certify(Envelope& envelope, const Vector& x, Index samples, double tolerance, Index steps,
                   std::uint64_t seed);

}  // namespace cubimax
