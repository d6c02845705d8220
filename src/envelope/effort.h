#pragma once

#include <optional>

#include "base/index.h"

namespace cubimax {

/// An inner iteration ends when its residual has fallen by `tolerance`, or after `steps`.
struct InnerLimit {
  Index steps = 0;
  double tolerance = 0;
  bool operator==(const InnerLimit&) const = default;
};

/// The ends of the spectrum of −H22.
struct InnerBounds {
  double least = 0;
  double greatest = 0;
};

enum class AscentKind { gradient, nesterov, stochastic, newton };

/// How H22⁻¹ is applied in a Schur product.
enum class InverseKind {
  direct,     ///< By factoring a shared y's H22, and by conjugate gradients on a sample's.
  gradient,   ///< By gradient ascent from 0, as in Algorithm 2.
  chebyshev,  ///< By a Chebyshev polynomial, as in IMCN.
};

/// A second-order term that links the moves of x and y in `gradient`.
enum class Coupling {
  none,
  /// ĝ = ∇1 f − H12 H22⁻¹ ∇2 f.
  total_derivative,
  /// y ascends at the previous x, and then follows x's step s by −H22⁻¹ H21 s.
  follow_ridge,
};

/// How, and how exactly, to treat y. The envelope estimates whatever is unset.
struct Effort {
  InnerLimit ascent;
  /// For systems in H22, and the test of concavity.
  InnerLimit solve;

  std::optional<AscentKind> ascent_kind;
  std::optional<double> ascent_rate;
  /// The samples in one step of a stochastic ascent on a shared y.
  Index ascent_batch = 1;
  InverseKind inverse = InverseKind::direct;
  std::optional<double> inverse_rate;
  /// μ and L1, which bound the spectrum of −H22.
  std::optional<double> mu;
  std::optional<double> lipschitz1;
  Coupling coupling = Coupling::none;
  /// For a shared y: one batch for H11, one for H12 and H21, and one for H22.
  bool separate_batches = false;

  bool operator==(const Effort&) const = default;
};

/// For results, and for confirming convergence.
constexpr Effort kFullEffort = {{40, 1e-6}, {40, 1e-5}};

}  // namespace cubimax
