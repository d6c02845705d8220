#pragma once

#include "subproblem/cubic_model.h"

namespace cubimax {

struct Eigenpair {
  double value = 0;
  Vector vector;
  double residual = 0;  ///< ‖Gv − λv‖: some eigenvalue lies within this of `value`.
};

/// The smallest eigenvalue by Lanczos from a random `start`. `limit.tolerance` bounds the residual.
Eigenpair lowest_eigenpair(const Operator& op, const Vector& start, const InnerLimit& limit);

/// Minimises the cubic model over the Krylov space of g, until the model's gradient has fallen by
/// `limit.tolerance`. That space misses the hard case, so the direction of `lowest_eigenpair` joins it when
/// given. Negative curvature counts as far as it is `trusted`.
CubicStep lanczos_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit,
                       const Vector* lowest_direction);

}  // namespace cubimax
