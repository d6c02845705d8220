#pragma once

#include <cstdint>
#include <optional>

#include "envelope/envelope.h"

namespace cubimax {

enum class MethodKind { cubic, gda, adam };
enum class BatchRuleKind { variance, fixed };
enum class MetricKind { euclidean, kronecker };

/// A run ends at the first of the limits that are set.
struct Budget {
  std::optional<Index> iterations;
  std::optional<double> seconds;
  std::optional<double> epochs;
};

/// Everything that steers the iteration. `default_solver_options` fills it.
struct SolverOptions {
  MethodKind method = MethodKind::cubic;
  std::uint64_t seed = 0;
  double tolerance = 1e-6;
  Budget budget;

  BatchRuleKind batch_rule = BatchRuleKind::fixed;
  Index batch = 0;
  Index hessian_batch = 0;
  InnerLimit ascent;

  double eta = 0;
  MetricKind metric = MetricKind::euclidean;
  double momentum = 0;
  Index lanczos_steps = 0;
  double learning_rate = 0;
};

/// What a method's defaults may depend on.
struct ProblemTraits {
  bool network = false;
};

SolverOptions default_solver_options(MethodKind method, const ProblemTraits& problem);

/// The budget of a run that was given none.
Budget default_budget(const ProblemTraits& problem);

}  // namespace cubimax
