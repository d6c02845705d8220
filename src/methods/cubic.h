#pragma once

#include "methods/adaptive_eta.h"
#include "methods/method.h"
#include "methods/metric.h"
#include "methods/running_mean.h"
#include "subproblem/subproblem.h"

namespace cubimax {

/// The practical stochastic Cubic-LocalMinimax: the paper's iteration, with measurements in place of its
/// constants. The step minimises gᵀs + ½ sᵀĜs + ‖s‖³/(6η) in a metric, and η follows the model's success.
class Cubic final : public Method {
 public:
  Cubic(const SolverOptions& options, Envelope& envelope, std::unique_ptr<Metric> metric);

  Effort effort(Index batch) const override;
  Step step(const Iterate& iterate) override;

 private:
  /// The step in the metric's coordinates.
  CubicStep solve_model(const Iterate& iterate, const Draw& hessian_draw, Metric& metric, double eta);
  /// Whether to take Newton-like steps: no momentum, many Lanczos steps and exact inner solves. That needs an
  /// exact gradient. Where momentum is in use, it pays only once the gradient is small too.
  bool is_polishing(Index batch) const;

  SolverOptions options_;
  Envelope& envelope_;
  std::unique_ptr<Metric> metric_;
  std::unique_ptr<Subproblem> subproblem_;
  RunningMean<Vector> momentum_;
  AdaptiveEta eta_;
  double largest_gradient_ = 0;
  bool gradient_is_small_ = false;
};

}  // namespace cubimax
