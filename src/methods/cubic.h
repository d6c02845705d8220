#pragma once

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
  /// Accepts or rejects the step, and adapts η.
  void judge(const Change& change, double predicted, Step& step);

  SolverOptions options_;
  Envelope& envelope_;
  std::unique_ptr<Metric> metric_;
  std::unique_ptr<Subproblem> subproblem_;
  RunningMean<Vector> momentum_;
  double eta_;
  RunningMean<double> relative_error_{0.8, 0};  ///< Of a measured decrease, over the predicted one.
};

}  // namespace cubimax
