#pragma once

#include <memory>

#include "envelope/envelope.h"
#include "methods/options.h"
#include "models/layer.h"

namespace cubimax {

/// What a method knows when it chooses a step.
struct Iterate {
  Index iteration;  ///< From 1.
  double spent;     ///< The share of the budget used, from 0 to 1.
  const Vector& x;
  const Gradient& gradient;
  Index hessian_batch;
  const Vector* escape;  ///< A direction of negative curvature, if x is known to be a saddle.
};

struct Step {
  Vector s;
  bool accepted = true;
  double eta = 0;  ///< The cubic model's η, or a first-order method's step size.
  Index hessian_batch = 0;
  /// ‖s‖ in the model's metric, and the standard error of the curvature along s.
  double model_length = 0;
  double curvature_error = 0;
  /// That error over the curvature that bounded the step, the cubic term's included.
  double curvature_noise = 0;
  bool failed = false;  ///< Φ̂ fell by less than a tenth of what the model predicted.
  bool needs_curvature =
      false;          ///< The gradient was exact, so the Hessian is to blame for a poor prediction.
  bool last = false;  ///< The method's own stop rule has fired.
};

Step step_from_model(const CubicStep& model, double eta, Index hessian_batch);

/// The rule for the step in x. It runs on rank 0 alone.
class Method {
 public:
  virtual ~Method() = default;
  /// How exactly to treat y for a gradient batch of this size.
  virtual Effort effort(Index batch) const = 0;
  virtual Step step(const Iterate& iterate) = 0;
};

/// `layers` is empty unless x is a network's parameters.
std::unique_ptr<Method> make_method(const SolverOptions& options, Envelope& envelope,
                                    const std::vector<LayerLayout>& layers, const Kernels& kernels);

}  // namespace cubimax
