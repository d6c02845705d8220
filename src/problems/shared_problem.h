#pragma once

#include <limits>
#include <optional>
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
  /// sum += Σ (∇1 f_i, ∇2 f_i). Returns Σ f_i.
  virtual double add_gradient(const Vector& x, const Vector& y, Rows rows, Vector& sum) const = 0;
  /// sum += Σ (H11 v + H12 u, H21 v + H22 u), for `direction` = (v, u).
  virtual void add_hessian_product(const Vector& x, const Vector& y, Rows rows, const Vector& direction,
                                   Vector& sum) const = 0;

  /// The last entries of x, which weight decay spares.
  virtual Index undecayed() const { return 0; }
  /// The relative precision of f_i.
  virtual double precision() const { return 8 * std::numeric_limits<double>::epsilon(); }

  // The rest is for speed only.

  /// They announce the x and the direction of all calls up to the next announcement.
  virtual void prepare_point(const Vector& /*x*/) {}
  virtual void prepare_direction(const Vector& /*direction*/) {}
  /// The fewest rows whose work outweighs a few passes over x.
  virtual Index least_group() const { return 1; }
  /// H22, if it is the same for all samples and points. One pass then serves a whole ascent.
  virtual std::optional<Matrix> constant_h22() const { return std::nullopt; }
  /// Each f_i.
  virtual void values(const Vector& x, const Vector& y, Rows rows, std::span<double> out) const {
    for (std::size_t i = 0; i < rows.size(); ++i) out[i] = value(x, y, rows.subspan(i, 1));
  }
  /// Σ ∇2 f_i.
  virtual Vector gradient_y(const Vector& x, const Vector& y, Rows rows) const {
    Vector sum = Vector::Zero(x_size() + y_size());
    add_gradient(x, y, rows, sum);
    return sum.tail(y_size());
  }
};

}  // namespace cubimax
