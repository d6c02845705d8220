#pragma once

#include "linalg/space.h"
#include "problems/adversarial/threat.h"

namespace cubimax {

/// The inputs that a threat allows around each sample of a tile.
class Region {
 public:
  /// The samples must lie within the threat's clip, and outlive the region.
  Region(const Threat& threat, const Space& space, const Stack& clean)
      : threat_(threat), space_(space), clean_(clean) {}

  /// Moves y by `lengths` along the direction of steepest ascent, and then to the nearest allowed input. In a
  /// ball that direction has the length 1 in the ball's norm, and otherwise it is the gradient itself.
  void step(const Numbers& lengths, const Stack& gradient, double radius, Stack& y);
  /// y = a point within the ball, from `noise` whose entries are within ±1.
  void scatter(const Stack& noise, double radius, Stack& y);

 private:
  void clip(Stack& y) const;
  void project(double radius, Stack& y);
  void project_on_sphere(double radius, Stack& y);

  const Threat& threat_;
  const Space& space_;
  const Stack& clean_;
  Stack way_;
  Stack part_;
};

}  // namespace cubimax
