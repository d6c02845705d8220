#pragma once

#include "subproblem/cubic_model.h"

// The solvers of the cubic model that search the Krylov space of g.

namespace cubimax {

/// The lowest Ritz vector after so many Lanczos steps from `start`.
Vector lowest_direction(const Operator& op, const Vector& start, Index steps);

/// Minimises the cubic model over the Krylov space of g, until the model's gradient has fallen by
/// `limit.tolerance`. That space misses the hard case, so the `lowest` eigenvector joins it when given.
/// Negative curvature counts as far as it is `trusted`, and not at all if it is `doubtful`.
CubicStep lanczos_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit,
                       const Vector* lowest, bool doubtful = false);

/// The lowest point of the cubic model on the path of conjugate gradients for Gs = −g. The path ends with a
/// leg that brings no lower one, or when the residual has fallen by `limit.tolerance`. It holds a few
/// vectors, where Lanczos holds one for each step.
CubicStep conjugate_gradient_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit);

}  // namespace cubimax
