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
  Cubic(const SolverOptions& options, Envelope& envelope, std::shared_ptr<Metric> metric);

  Effort effort(Index batch) const override;
  Step step(const Iterate& iterate, Vector& s) override;
  void persist(const Archive& archive) override;

 private:
  struct Model {
    CubicStep step;
    double length = 0;
  };

  /// Both write the step into `s`. The first minimises the model over the subproblem's own space.
  Model solve_model(const Iterate& iterate, const Draw& hessian_draw, Metric& metric, double eta, Vector& s);
  /// The second stays on the line of steepest descent, and takes the curvature there from recent Hessian
  /// batches.
  Model solve_on_line(const Iterate& iterate, const Draw& hessian_draw, double eta, Vector& s);
  /// Whether some iterations go without a Hessian batch.
  bool has_gaps(const Iterate& iterate) const;
  bool hessian_is_due(const Iterate& iterate);
  /// The η of a step that rests on a sampled gradient, or on momentum.
  double noisy_eta(const Iterate& iterate);
  /// Measures the step's effect, and adapts η and the gap to the next Hessian batch.
  void judge(const Iterate& iterate, const Draw& judges, const Vector& s, double predicted, Step& step);
  /// Whether rounding keeps the gradient of a convex Φ from falling any further.
  bool has_stalled(const Gradient& gradient, double predicted);
  /// Whether to take Newton-like steps: no momentum, many Lanczos steps and exact inner solves. That needs an
  /// exact gradient. Where momentum is in use, it pays only once the gradient is small too.
  bool is_polishing(Index batch) const;

  SolverOptions options_;
  Envelope& envelope_;
  std::shared_ptr<Metric> metric_;
  std::unique_ptr<Subproblem> subproblem_;
  RunningMean<Vector> momentum_;
  AdaptiveEta eta_;
  RunningMean<double> curvature_{0.7, 0};
  RunningMean<double> norms_{0.9, 0};
  RunningMean<double> kept_{0.9, 0};
  Vector trial_point_;
  Index gap_ = 1;
  Index next_hessian_ = 1;
  double largest_gradient_ = 0;
  double least_gradient_ = std::numeric_limits<double>::infinity();
  Index idle_steps_ = 0;
  bool gradient_is_small_ = false;
};

}  // namespace cubimax
