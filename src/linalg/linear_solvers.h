#pragma once

#include "linalg/space.h"

namespace cubimax {

/// What the iterations for A u = b have in common. They start from u = 0, and keep their storage.
class LinearSolver {
 public:
  /// The map must outlive the steps. Systems outside `wanted` keep the solution 0.
  void start(LinearMap& map, const Stack& b, const Mask& wanted, double tolerance);

  /// The systems that take further steps.
  const Mask& active() const { return active_; }
  /// Those whose residual has fallen by the tolerance. The others have met a cap, or negative curvature.
  Mask finished() const { return squares_ <= goal_; }
  const Stack& solution() const { return solution_; }
  const Stack& direction() const { return direction_; }
  const Numbers& squared_residuals() const { return squares_; }

  /// Conjugate gradients, in two halves. The first takes a product, and returns the curvature pᵀAp along the
  /// direction p.
  const Numbers& measure_direction();
  /// The second steps along p. A system with pᵀAp ≤ `least` pᵀp ends there, with a step for at least that.
  void follow_direction(const Numbers& least);
  /// Returns the number of steps.
  Index conjugate_gradients(Index steps, const Numbers& least);

  /// Chebyshev's iteration for a spectrum from `low` to `high`. With the two equal it is gradient ascent, at
  /// the rate 1/`high`. It takes one product fewer than steps, and so doesn't see the last step's residual.
  void chebyshev(Index steps, const Numbers& low, const Numbers& high);

 private:
  void measure_residual();

  LinearMap* map_ = nullptr;
  Space space_;
  Mask active_;
  Numbers goal_;
  Numbers squares_;
  Numbers curvature_;
  Stack solution_;
  Stack residual_;
  Stack direction_;
  Stack image_;
};

}  // namespace cubimax
