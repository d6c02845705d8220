#pragma once

#include <span>

#include "base/linear_algebra.h"

namespace cubimax {

/// Global numbers of rows that this rank holds. A row may repeat.
using Rows = std::span<const Index>;

/// A problem whose y belongs to all samples. Everything is a sum over the given rows, in float64.
/// Vectors over both variables hold the part of x first.
class SharedProblem {
 public:
  virtual ~SharedProblem() = default;
  virtual Index x_size() const = 0;
  virtual Index y_size() const = 0;

  /// Σ f_i.
  virtual double value(const Vector& x, const Vector& y, Rows rows) const = 0;
  /// sum += Σ (∇1 f_i, ∇2 f_i).
  virtual void add_gradient(const Vector& x, const Vector& y, Rows rows, Vector& sum) const = 0;
  /// sum += Σ (H11 v + H12 u, H21 v + H22 u), for `direction` = (v, u).
  virtual void add_hessian_product(const Vector& x, const Vector& y, Rows rows, const Vector& direction,
                                   Vector& sum) const = 0;
};

}  // namespace cubimax
