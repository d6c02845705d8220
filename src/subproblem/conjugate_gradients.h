#pragma once

#include "subproblem/cubic_model.h"

namespace cubimax {

/// Follows the path of conjugate gradients on Gs = −g for as long as the cubic model falls along it, or until
/// the residual has fallen by `limit.tolerance`. It holds four vectors, where Lanczos holds one for each
/// step. From a saddle it takes the direction `escape`.
CubicStep conjugate_gradient_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit,
                                  const Vector* escape);

}  // namespace cubimax
