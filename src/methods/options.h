#pragma once

#include <cstdint>
#include <limits>
#include <optional>

#include "envelope/effort.h"
#include "subproblem/subproblem.h"

namespace cubimax {

enum class MethodKind {
  cubic,
  cubic_exact,
  cubic_inexact,
  cubic_stochastic,
  gda,
  adam,
  tgda,
  fr,
  gdn,
  cn,
  mcn,
  imcn
};
enum class BatchRuleKind { variance, theorem, fixed };
enum class MetricKind { euclidean, kronecker, columns };
enum class Decay { cosine, none };

constexpr Index kAllRows = std::numeric_limits<Index>::max();

/// A run ends at the first of the limits that are set.
struct Budget {
  std::optional<Index> iterations;
  std::optional<double> seconds;
  std::optional<double> epochs;
};

/// Everything that steers the iteration. `default_solver_options` fills it; what stays unset is estimated.
struct SolverOptions {
  MethodKind method = MethodKind::cubic;
  std::uint64_t seed = 0;
  double tolerance = 1e-6;
  Budget budget;
  bool fixed_work = false;       ///< Only the budget ends the run.
  bool steered_by_clock = true;  ///< Else a budget of seconds ends the run, but shapes no step.
  bool smooth = true;            ///< Whether f has continuous second derivatives, which polishing relies on.
  bool convex = false;           ///< Whether Φ is known to be, so that no test of its curvature is needed.

  Sampling sampling = Sampling::stratified;
  BatchRuleKind batch_rule = BatchRuleKind::fixed;
  Index batch = 0;
  Index hessian_batch = 0;
  Index hessian_every = 1;  ///< The longest gap between Hessian batches. 0 for none at all.
  double thinning = 0;
  Effort effort;

  SubproblemKind subproblem = SubproblemKind::lanczos;
  InnerLimit subproblem_limit;
  std::optional<double> subproblem_rate;
  std::optional<double> perturbation;

  double eta = 0;
  MetricKind metric = MetricKind::euclidean;
  double momentum = 0;
  double averaging = 0;  ///< The power in `IterateAverage`.
  double learning_rate = 0;
  Decay decay = Decay::cosine;
  double damping = 0;

  // The theorems' constants. μ and L1 are in `effort`.
  std::optional<double> lipschitz0;
  std::optional<double> lipschitz2;
  std::optional<double> epsilon;
  double delta = 0.1;
};

/// Whether the subproblem's space is the gradient's line, whose curvature can serve for several steps.
inline bool has_line_steps(const SolverOptions& options) {
  return options.subproblem == SubproblemKind::lanczos && options.subproblem_limit.steps == 1;
}

/// What the defaults depend on.
struct Choices {
  MethodKind method = MethodKind::cubic;
  bool network = false;
  std::optional<SubproblemKind> subproblem;
  std::optional<AscentKind> ascent;
  std::optional<BatchRuleKind> batch_rule;
  bool auc = false;         ///< Then even a network has a shared y.
  Index variables = 0;      ///< In x, unless it is a network
  double rare_share = 0.5;  ///< That of the smaller class, for AUC.

  bool own_y() const { return network && !auc; }
  /// Whether x is too long for a dense Hessian.
  bool large() const { return network || variables > kLargestDense; }
  bool convex() const { return auc && !network; }
};

SolverOptions default_solver_options(const Choices& choices);

/// The budget of a run that was given none.
Budget default_budget(bool network);

}  // namespace cubimax
