#pragma once

#include <cmath>

#include "methods/options.h"

// What the paper derives from its constants, and what stands in when they aren't given.

namespace cubimax {

/// κ = L1/μ.
inline std::optional<double> condition_number(const SolverOptions& options) {
  if (!options.effort.mu || !options.effort.lipschitz1) return std::nullopt;
  return *options.effort.lipschitz1 / *options.effort.mu;
}

/// L_Φ = L2 (1 + κ)³, the Lipschitz constant of ∇²Φ. Otherwise 1/η, which the cubic model itself assumes.
inline double lipschitz_phi(const SolverOptions& options) {
  const std::optional<double> kappa = condition_number(options);
  return options.lipschitz2 && kappa ? *options.lipschitz2 * std::pow(1 + *kappa, 3) : 1 / options.eta;
}

/// η = 1/(55 L_Φ).
inline double theorem_eta(const SolverOptions& options) { return 1 / (55 * lipschitz_phi(options)); }

/// ε, the goal for the paper's measure μ(x). By default √E, as μ(x) ≤ √E implies ‖∇Φ‖ ≤ E.
inline double stationarity_goal(const SolverOptions& options) {
  return options.epsilon.value_or(std::sqrt(options.tolerance));
}

/// ε′ = ε/√(33 L_Φ), the length of a short step.
inline double short_step(const SolverOptions& options) {
  return stationarity_goal(options) / std::sqrt(33 * lipschitz_phi(options));
}

inline SubproblemOptions subproblem_options(const SolverOptions& options) {
  SubproblemOptions subproblem{
      .kind = options.subproblem,
      .seed = options.seed,
      .perturbation = options.perturbation.value_or(std::max(0.1 * options.tolerance, 1e-12)),
      .rate = options.subproblem_rate,
      .convex = options.problem.convex};
  // L1 κ bounds ‖G‖ in x's own coordinates only.
  const std::optional<double> kappa = condition_number(options);
  if (kappa && options.metric == MetricKind::euclidean) {
    subproblem.smoothness = options.effort.lipschitz1.value_or(0) * *kappa;
  }
  return subproblem;
}

}  // namespace cubimax
