#pragma once

#include <functional>

#include "base/linear_algebra.h"
#include "models/network.h"

// Independent answers: the adversarial f_i as its formula reads, and finite differences, in long double.

namespace cubimax {

using Precise = Eigen::Matrix<long double, Eigen::Dynamic, 1>;
using Function = std::function<long double(const Precise&)>;

/// f_i as a function of (x, ξ). It shares no code with Network.
Function reference_objective(const NetworkSpec& spec, const Vector& features, Index label, double penalty);

Vector joined(const Vector& first, const Vector& second);

/// aᵀ∇f and aᵀ∇²f b by central differences.
double slope(const Function& f, const Vector& point, const Vector& a, long double step = 1e-7L);
double curvature(const Function& f, const Vector& point, const Vector& a, const Vector& b,
                 long double step = 1e-6L);

Vector numeric_gradient(const Function& f, const Vector& point);
Matrix numeric_hessian(const Function& f, const Vector& point);

}  // namespace cubimax
