#pragma once

#include "cubimax/feasible_set.h"
#include "linalg/space.h"

namespace cubimax {

/// The directions in which each system's y is free to move, given the bounds that f presses it against. Near
/// there, the maximum over the set is the one over these directions, and the Schur complement covers only
/// them.
struct Face {
  Vector free;    ///< 1 or 0 for each entry of y
  Vector normal;  ///< A unit vector among the free entries that is ruled out too, or 0. Empty in a box.
  Numbers bend;   ///< What a curved boundary adds to −H22
  Mask weak;      ///< A bound holds y without being pressed, so Φ may lack a second derivative.

  /// Removes from a stack what lies outside the directions.
  void restrict(Stack& v) const;
};

/// A FeasibleSet, for stacks in float64.
class Bounds {
 public:
  /// Refuses a set that is empty, or doesn't fit y's size.
  Bounds(FeasibleSet set, Index size);

  /// Moves each y to the nearest point of the set. Those in `inside` keep a hair's breadth from its flat
  /// sides, for an f that isn't finite on them, as an entropy isn't.
  void project(Vector& y, const Mask* inside = nullptr) const;
  /// The same for a start, which must lie in the set already unless it is all zeros. Returns the first system
  /// that doesn't, or −1.
  Index admit(Vector& y) const;
  /// Moves each y a little way into the set's inside.
  void move_inside(Vector& y) const;
  /// At feasible y, where f has that gradient. A distance up to `near`, times y's size, counts as 0, and so
  /// does the slope that each system's `curvature` makes of it.
  Face face(const Vector& y, const Vector& gradient, double near = 0,
            const Numbers* curvature = nullptr) const;

 private:
  using Part = Eigen::Ref<Vector>;
  void project_one(Part y, bool inside = false) const;

  FeasibleSet set_;
  Index size_;
  Vector low_;
  Vector high_;
  Vector low_hair_;
  Vector high_hair_;
};

}  // namespace cubimax
