#pragma once

#include "subproblem/cubic_model.h"

namespace cubimax {

/// The lowest point of the cubic model on the path of conjugate gradients for Gs = −g. The path ends with a
/// leg that brings no lower one, or when the residual has fallen by `limit.tolerance`. It holds five vectors,
/// where Lanczos holds one for each step. From a saddle it takes the direction `escape`.
CubicStep conjugate_gradient_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit,
                                  const Vector* escape);

}  // namespace cubimax
