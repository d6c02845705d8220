#pragma once

#include "base/linear_algebra.h"

namespace cubimax {

/// Coordinates z with s = M z, in which a step's length is ‖z‖. This base is the Euclidean metric, M = I.
class Metric {
 public:
  virtual ~Metric() = default;
  /// Learns from a new gradient, which changes M.
  virtual void update(const Vector& /*g*/) {}
  /// M z.
  virtual Vector to_step(const Vector& z) { return z; }
  /// Mᵀ g.
  virtual Vector to_model(const Vector& g) { return g; }
};

}  // namespace cubimax
