#pragma once

#include "base/state.h"

namespace cubimax {

/// Coordinates z with s = M z, in which a step's length is ‖z‖. A gradient g is Mᵀg there.
/// This base is the Euclidean metric, M = I.
class Metric {
 public:
  virtual ~Metric() = default;
  /// Whether M comes from the gradients, and so knows nothing of the directions that they haven't shown.
  virtual bool is_learned() const { return false; }
  /// Learns from a new gradient, which may change M.
  virtual void update(const Vector& /*g*/) {}
  /// out = M v. They may be the same vector.
  virtual void apply(const Vector& v, Vector& out) { out = v; }
  /// out = Mᵀv. By default M is symmetric.
  virtual void apply_transposed(const Vector& v, Vector& out) { apply(v, out); }
  /// out = M Mᵀv, at the cost of one `apply`.
  virtual void apply_twice(const Vector& v, Vector& out) { out = v; }
  virtual void persist(const Archive& /*archive*/) {}
};

}  // namespace cubimax
